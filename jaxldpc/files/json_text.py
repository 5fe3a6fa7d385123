"""JSON as people leave it after editing."""

import json
import re
from typing import Any

from jaxldpc.base.errors import InputError

MAX_JSON_BYTES = 2**24
"""Python's objects can take thirty times the memory of their text."""

_STRING = r'"(?:[^"\\\n]|\\.)*+"'
_COMMENT = re.compile(rf"({_STRING})|//.*|#.*|```.*|/\*(?s:.{{0,100000}}?)\*/")
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*[]}}])")
_LITERAL = re.compile(rf"({_STRING})|\b(?:true|false|null)\b", re.I)
_DECIMAL_COMMA = re.compile(r"\d,\d+(?:[eE][-+]?\d+)?\s*[,}\n]")
_OBJECT = re.compile(r"(?:\s|//.*|#.*|```.*|/\*(?s:.*?)\*/)*+\{\s*+(?![-{\d]|true|false)", re.I)
_OWN_KEY = re.compile(r"""["'“”„‘’](?:format.version|lambda|rho|multi.edge)["'“”‘’]\s*:""", re.I)
_NESTED_LIST = re.compile(r"\[\s*\[")


def is_object(text: str) -> bool:
    """Whether a text starts as a JSON object does, and not as an array in braces."""
    return bool(_OBJECT.match(text))


def load(text: str, what: str) -> Any:
    """One value. Comments, a comma before a closing bracket and curly quotes are forgiven."""
    if len(text) > MAX_JSON_BYTES:
        raise InputError(f"it is over the limit of {MAX_JSON_BYTES >> 20} MiB for the JSON of a {what}")
    try:
        return loads(text)
    except json.JSONDecodeError as error:
        around = error.doc[max(0, error.pos - 2) : error.pos + 30]
        hint = "; write decimals with a point" if _DECIMAL_COMMA.match(around) else ""
        raise InputError(
            f"not a whole {what}: {error.msg} at line {error.lineno}, column {error.colno}{hint}"
        ) from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"not a {what}: {error}") from None


def loads(text: str) -> Any:
    """`json.loads`, with a second try once an editor's marks are gone."""
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError:
        text = text if '"' in text else re.sub("['‘’]", '"', text)
        text = re.sub("[“”„]", '"', text)
        for pattern in (_COMMENT, _LAST_COMMA):
            text = pattern.sub(lambda match: match[1] or re.sub(".", " ", match[0]), text)
        text = _LITERAL.sub(lambda match: match[1] or match[0].lower(), text)
        return json.loads(text, object_pairs_hook=without_repeats)


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record:
            raise InputError(f'the key "{key}" appears twice')
        record[key] = value
    return record


def plain_key(key: str) -> str:
    """A key or a column's name as it is written here: "Format Version" is format_version."""
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def has_design_key(text: str) -> bool:
    return bool(_OWN_KEY.search(text, 0, MAX_JSON_BYTES))


def is_design(text: str) -> bool:
    """Whether a text is meant as a design file, though it may be damaged. Other JSON may hold a matrix."""
    if has_design_key(text) and "{" in text:
        return is_object(text[text.index("{") :])
    return is_object(text) and not _NESTED_LIST.search(text) and "colptr" not in text
