"""Numbers as a spreadsheet spells them, in any locale."""

import re
import unicodedata
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.files.json_text import plain_key, without_repeats

_GROUPED = re.compile(r"[1-9]\d{0,2}([., '’_])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]0+)?")
_ZERO_DECIMALS = re.compile(r"(\d+)[.,]000")
_WHOLE_COLUMNS = ("n",)
_PERCENT = 100


def number(name: str, value: Any) -> Any:
    """A string as the number that it spells. Any other value is left for its own check."""
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).strip().removeprefix("'")  # a spreadsheet's mark for text
    if not text or text.lower() == "null":
        return None
    if name in _WHOLE_COLUMNS and (grouped := _GROUPED.fullmatch(text)):
        if (short := _ZERO_DECIMALS.fullmatch(text)) and int(short[1]) >= valid.MIN_LENGTH:
            raise InputError(
                f"{name} is {text!r}, which may be {short[1]} or {short[1]}000: write only digits"
            )
        text = re.sub(r"[.,].*", "", text.replace(grouped[1], ""))
    try:
        if text.endswith("%"):
            return float(f"{float(text[:-1].replace(',', '.')) / _PERCENT:.15g}")
        return int(text) if text.isdecimal() else float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"{name} must be a number, got {value[:30]!r}") from None


def plain(value: Any, name: str = "") -> Any:
    """A JSON value as it is written here: with its keys and words in lower case, and its numbers unquoted."""
    if isinstance(value, dict):
        return without_repeats([(plain_key(key), plain(item, plain_key(key))) for key, item in value.items()])
    if isinstance(value, list):
        return [plain(item) for item in value]
    if name == "iterations" and isinstance(value, str) and _GROUPED.fullmatch(value.strip()):
        raise InputError(f"iterations is {value!r}, which has two readings: write only digits")
    try:
        return number("", value)
    except InputError:
        return value.strip().lower()
