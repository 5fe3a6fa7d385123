"""JSON, and the keys and numbers in it, as editors and spreadsheets leave them."""

import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import json5

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError

MAX_JSON_BYTES = 2**24
"""Python's objects can take thirty times the memory of their text."""

_LITERAL = re.compile(r'("(?:[^"\\\n]|\\.)*+")|\b(?:true|false|null)\b', re.I)
_HASH = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|#|```""")
_OBJECT = re.compile(r"(?:\s|//.*|#.*|```.*|/\*(?s:.*?)\*/)*+\{\s*+(?![-{\d]|true|false)", re.I)
_OWN_KEY = re.compile(r"""["'“”„‘’](?:format.version|lambda|rho|multi.edge)["'“”‘’]\s*:""", re.I)
_NESTED_LIST = re.compile(r"\[\s*\[")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '’_])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]0+)?")
_ZERO_DECIMALS = re.compile(r"(\d+)[.,]000")
_PERCENT = 100


def load(text: str, what: str, by_hand: bool = False) -> Any:
    """One value, in any letter case.

    A file that people write ``by_hand`` is JSON5, with comments and trailing commas. That parser is
    hundreds of times slower, so the files that only programs write are strict JSON.
    """
    if len(text) > MAX_JSON_BYTES:
        raise InputError(f"it is over the limit of {MAX_JSON_BYTES >> 20} MiB for the JSON of a {what}")
    if any(word in text for word in ("TRUE", "True", "FALSE", "False", "NULL", "Null")):
        text = _LITERAL.sub(lambda match: match[1] or match[0].lower(), text)
    if by_hand:  # JSON5 has no such comments
        text = _HASH.sub(lambda match: match[1] or "//", text)
    try:
        return (json5.loads if by_hand else json.loads)(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        cause = str(error).replace("<string>:", "line ")
        hint = ". A title or a remark starts with //, and decimals have a point" * by_hand
        raise InputError(f"not a whole {what}: {cause}{hint}") from None


def without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record:
            raise InputError(f'the key "{key}" appears twice')
        record[key] = value
    return record


def plain_key(key: str) -> str:
    """A key or a column's name as it is written here: "Format Version" is format_version."""
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def is_object(text: str) -> bool:
    """Whether a text starts as a JSON object does, and not as an array in braces."""
    return bool(_OBJECT.match(text))


def has_design_key(text: str) -> bool:
    return bool(_OWN_KEY.search(text, 0, MAX_JSON_BYTES))


def is_design(text: str) -> bool:
    """Whether a text is meant as a design file, though it may be damaged. Other JSON may hold a matrix."""
    if has_design_key(text) and "{" in text:
        return is_object(text[text.index("{") :])
    return is_object(text) and not _NESTED_LIST.search(text) and "colptr" not in text


def number(name: str, value: Any) -> Any:
    """A string as the number that it spells. Any other value is left for its own check."""
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).strip().removeprefix("'")  # a spreadsheet's mark for text
    if not text or text.lower() == "null":
        return None
    if name == "n" and (grouped := _GROUPED.fullmatch(text)):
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
