"""Whole numbers from a text, each with its line. Spreadsheets' separators and quotes count as spaces."""

import re
from typing import NamedTuple

import numpy as np

from jaxldpc.base.errors import InputError

_SEPARATORS = str.maketrans(",;\t\"'|", "      ")
_INTEGERS = re.compile(r"(?: *[-+]?[0-9]{1,18}(?![0-9+-]))* *")
_COMMENT = re.compile(r"#(?!DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)|%|//|```")  # not a spreadsheet's error
_ASSIGNMENT = re.compile(r"^\s*\w+\s*=\s*(?:(?:\w+\.)?\w+\()?(?=\[)")


class Line(NamedTuple):
    number: int
    values: np.ndarray


def content_lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines without comments, and without any title above the first number. Blank lines stay."""
    lines: list[tuple[int, str]] = []
    for number, raw in enumerate(text.removesuffix("\n").split("\n"), 1):
        line, *comment = _COMMENT.split(raw, maxsplit=1)
        line = line if lines else _ASSIGNMENT.sub("", line)
        words = line.translate(_SEPARATORS).strip(" []")
        if (words or not comment) and (lines or (words and not _is_title(words))):
            lines.append((number, line))
    if not lines:
        raise InputError("it holds no numbers")
    return lines


def _is_title(words: str) -> bool:
    """Whether a line is words. A table's row with a bad cell is not: dropping it would lose a check."""
    cells = words.lower().split()
    binary = sum(bool(re.fullmatch(r"[01](\.0*)?(e\+00)?|true|false", cell)) for cell in cells)
    return 2 * binary <= len(cells) and bool(re.search(r"[^\W\de]", re.sub("true|false", "", words.lower())))


def integer_lines(lines: list[tuple[int, str]]) -> list[Line]:
    """The same lines as whole numbers."""
    result = []
    for number, line in lines:
        words = line.translate(_SEPARATORS)
        if not _INTEGERS.fullmatch(words):
            words = " ".join(_whole(word, number) for word in words.split())
        result.append(Line(number, np.array(words.split(), np.int64)))
    return result


def _whole(word: str, number: int) -> str:
    """A whole number that was saved as a float."""
    try:
        if float(word).is_integer() and abs(float(word)) < 1e18:
            return str(int(float(word)))
    except ValueError:
        pass
    raise InputError(f"line {number}: {word[:20]!r} is not a whole number of a usable size")
