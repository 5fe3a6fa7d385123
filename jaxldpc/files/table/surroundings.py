"""The text around an array: what is only its wrapping, what changes it, and what is passed over."""

import re
from itertools import islice

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import tokens
from jaxldpc.files.notes import passed_over, quoted
from jaxldpc.files.table import cells
from jaxldpc.files.text import line_at, lines

_NEAR = 400
_ARGUMENTS = r"(?:\s*,\s*\w+=(?:\([^()]*\)|[^,()\s]+)|\s*,\s*[\w.]+(?=\s*\)))*\s*,?\s*\)"
_CLOSERS = rf"(?:{_ARGUMENTS}|\s*\\right\s*\\?\S|\.(?:reshape|view|astype)\([^()]*(?:\([^()]*\))?\))*"
_TRANSPOSE_AFTER = (
    r"\.?'|\.T\b|\.t\(\)|\.transpose\(\)|\s*\^\s*\{?\s*(?:\\\w+\s*\{?\s*)?(?:T|\\top|\\intercal)[\s}]*"
)
_TAIL = re.compile(rf"{_CLOSERS}(?P<transposed>{_TRANSPOSE_AFTER})?{_CLOSERS}")
_TRANSPOSE_BEFORE = re.compile(r"\b(?:transpose|t)\s*[(\[@]\s*(?:[\w.]+\()?\s*$", re.I)
_OPERATOR_BEFORE = re.compile(
    r"(?:[=(]\s*\d*\s*[-~!]|\b(?:kron|flip\w*|rot90|repmat|[hv]stack)\()\s*(?:[\w.]+\()?$"
)
_OPERATOR_AFTER = re.compile(r" *(?:[-+@]|==|\*(?! *(?:Z|One)\()|\[)")
_NAME = re.compile(r"(\w+)\s*(?:(?:\[[^][]*\]\s*)+(?:[A-Z_]+\s*)?)?(?::?=|<-)[^=\n]*\s*$")
_KEY = re.compile(r"""["']([^"'\n]+)["']\s*:\s*(?:[\w.]+\()?$""")
_SYNTAX = re.compile(
    r"""[][(){};,.:$"'\s]+|\\[][]|\\(?:begin|end)\{\w+\*?\}|\\(?:left|right)\W*|(?:[\w.]+\s*\(\s*)+"""
)
_DECLARATION = re.compile(r"[^\n;]*(?:=|<-)[^\n;]*(?:\s|\.\.\.)*\Z|[\w.]+\(\s*\Z")


def check(text: str, start: int, end: int, notes: list[Note]) -> bool:
    """Note the lines around ``text[start:end]``, and tell whether they mark it as transposed."""
    near = max(0, start - _NEAR)
    before = text[near:start]
    tail = _TAIL.match(text, end, end + _NEAR)
    assert tail  # every part of it is optional
    line = line_at(text, start)
    if _OPERATOR_BEFORE.search(before) or _OPERATOR_AFTER.match(text, tail.end()):
        raise InputError(f"line {line}: the code computes with this array; print the matrix and save that")
    declaration = _DECLARATION.search(before)
    above = _others(text, 0, near + declaration.start() if declaration else start)
    below = _others(text, tail.end(), len(text))
    _check_unchanged(before, below)
    notes += passed_over("title", above) + passed_over("footer", below)

    is_string = tail["transposed"] == "'" and before.endswith("'")
    transposed = bool(tail["transposed"] and not is_string) != bool(_TRANSPOSE_BEFORE.search(before))
    if transposed:
        notes.append(Note("transpose_mark", f"The array on line {line} is marked as transposed, and was."))
    return transposed


def name_before(text: str, start: int, end: int) -> re.Match[str] | None:
    """The variable or the key in ``text[start:end]`` whose value starts at ``end``."""
    start = max(start, end - _NEAR)
    return _KEY.search(text, start, end) or _NAME.search(text, start, end)


def _others(text: str, start: int, end: int) -> list[tuple[int, str]]:
    """The lines that hold more than punctuation. Bare numbers may be rows that lost their brackets."""
    found = []
    for number, line in islice(lines(text, start, end), tokens.MAX_TEXT_LINES):
        line = line[: tokens.SAMPLE_CHARACTERS]
        row = cells.row(number, tokens.words(re.sub(r"[][(){}]", " ", line)))
        if row.count_of(cells.BINARY) > max(1, len(row.kinds) / 2):
            raise InputError(f"line {number}: {quoted(line)} stands outside the array's brackets")
        if _SYNTAX.sub("", line):
            found.append((number, line))
    return found


def _check_unchanged(before: str, below: list[tuple[int, str]]) -> None:
    """Refuse a script that goes on to change the array, or to build H from it."""
    named = _NAME.search(before)
    if not named:
        return
    assignment = re.compile(rf"(?:^|;)\s*(?:H|{named[1]})\s*(?:[(\[][^=]*[)\]])?\s*(?:[-+*^]?=(?!=)|<-)(.*)")
    same = re.compile(
        rf"\s*(?:(?:sparse|full|logical|double|[\w.]*(?:array|matrix))\()?{named[1]}\)?\s*;?\s*"
    )
    for number, line in below:
        if (assigned := assignment.search(line)) and not same.fullmatch(assigned[1]):
            raise InputError(f"line {number}: the code goes on to compute the matrix; print it and save that")
