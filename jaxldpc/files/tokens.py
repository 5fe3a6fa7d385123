"""Whole numbers from a text, each with its line. Spreadsheets' separators and quotes count as spaces."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.reading import passed_over
from jaxldpc.files.text import BLOCK_BYTES, line_at, lines

MAX_NUMBERS = 10 * valid.MAX_EDGES + 2 * valid.MAX_NODES + 4
"""As many as the largest padded alist that is written."""
_MAX_DIGITS = 18
MAX_TEXT_LINES = 10_000
"""Of a title or a footer."""
SAMPLE_CHARACTERS = 4000
"""So much of a line tells what kind of line it is."""

SEPARATORS = ",;\t\"'|\x0b\x0c"
GAP = rf"[ {SEPARATORS}]"
_SPACED = bytes.maketrans(SEPARATORS.encode(), b" " * len(SEPARATORS))
_WORD = re.compile(rf"[^\s{SEPARATORS}]+")
_CONTENT = re.compile(rf"[^\s{SEPARATORS}].*")
_BREAK = re.compile(rf"[ \n{SEPARATORS}]")
_STRAY_SIGN = re.compile(rb"[-+](?:(?![0-9])|(?<=[^ \n].))")
_BINARY = re.compile(r"[01](\.0*)?(e\+00)?|true|false", re.I)
_LETTER = re.compile(r"[^\W\de]")


class Numbers(NamedTuple):
    """A text's numbers in order. Line ``lines[k]`` holds ``sizes[k]`` of them, and no size is 0."""

    values: np.ndarray
    lines: np.ndarray
    sizes: np.ndarray

    def line_of(self, index: int) -> int:
        """The line of ``values[index]``."""
        return int(self.lines[np.searchsorted(np.cumsum(self.sizes), index, "right")])

    def after(self, count: int) -> "Numbers":
        """Without the first ``count`` values."""
        ends = np.cumsum(self.sizes[: count + 1])
        whole_lines = np.searchsorted(ends, count, "right")
        sizes = self.sizes[whole_lines:].copy()
        if sizes.size:
            sizes[0] = ends[whole_lines] - count
        return Numbers(self.values[count:], self.lines[whole_lines:], sizes)

    def check_widths(self, width: int, expected: str) -> None:
        """Refuse the first line that has another count of numbers."""
        if (uneven := np.flatnonzero(self.sizes != width)).size:
            line, found = self.lines[uneven[0]], self.sizes[uneven[0]]
            raise InputError(f"line {line}: expected {expected}, found {found} numbers")

    def where(self, kept: np.ndarray) -> "Numbers":
        """Only the values that a mask keeps."""
        if kept.all():
            return self
        sizes = np.add.reduceat(kept, np.cumsum(self.sizes) - self.sizes, dtype=np.int32)
        return Numbers(self.values[kept], self.lines[sizes > 0], sizes[sizes > 0])


def words(line: str) -> list[str]:
    """The words at the start of a line."""
    return _WORD.findall(line[:SAMPLE_CHARACTERS])


def is_text(line: str) -> bool:
    """Whether a line is words. A table's row with a bad cell is not: dropping it would lose a check."""
    found = words(line)
    others = [word for word in found if not _BINARY.fullmatch(word)]
    if 2 * len(others) < len(found):
        return False
    return any(_LETTER.search(word.lower()) for word in others) or _is_ornament(found)


def _is_ornament(found: list[str]) -> bool:
    """A ruled line, a date or a time."""
    return bool(found) and all(
        re.fullmatch(r"[-=*_~+:]{3,}|:?-+:?|\d+([-./:]\d+){2}|\d+:\d+", w) for w in found
    )


class Frame(NamedTuple):
    """Where a text's numbers start and end, and the numbered lines of words around them."""

    start: int
    end: int
    title: list[tuple[int, str]]
    footer: list[tuple[int, str]]

    def notes(self) -> list[Note]:
        return passed_over("title", self.title) + passed_over("footer", self.footer)


def frame(text: str) -> Frame:
    """If the text has no line of numbers, ``start`` is ``end``."""
    start = _title_end(text)
    end = _footer_start(text, start)
    title = [(number, line) for number, line in lines(text, 0, start) if words(line)]
    footer = [(number, line) for number, line in lines(text, end) if words(line)]
    return Frame(start, end, title, footer)


def _title_end(text: str) -> int:
    for count, filled in enumerate(_CONTENT.finditer(text)):
        sample = text[filled.start() : min(filled.end(), filled.start() + SAMPLE_CHARACTERS)]
        if count == MAX_TEXT_LINES or not is_text(sample):
            return text.rfind("\n", 0, filled.start()) + 1
    return len(text)


def _footer_start(text: str, start: int) -> int:
    end = last = len(text)
    for _ in range(MAX_TEXT_LINES):
        first = text.rfind("\n", start, last) + 1
        if first <= start:
            break
        sample = text[first : min(last, first + SAMPLE_CHARACTERS)]
        if _is_footer(sample):
            end = first
        elif words(sample):
            break
        last = first - 1
    return end


def _is_footer(line: str) -> bool:
    """A list of indices with one bad character is not."""
    found = words(line)
    has_word = bool(re.search(r"[^\W\d]{2}", line)) or _is_ornament(found)
    return has_word and is_text(line) and not found[0].isdigit()


def integers(text: str, start: int = 0, end: int | None = None, most: int = MAX_NUMBERS) -> Numbers:
    """The numbers of a text that has no comments, at 4 bytes each and 8 a line."""
    empty = np.zeros(0, np.int32)
    values, numbers, sizes = [empty], [empty], [empty]
    line, total = line_at(text, start), 0
    for block in _blocks(text, start, len(text) if end is None else end):
        found, counts = _parse_block(block, line)
        total += found.size
        if total > most:
            raise InputError(f"line {line}: there are too many numbers: the limit for this file is {most:,}")
        filled = np.flatnonzero(counts).astype(np.int32)
        if filled.size:
            if total > found.size and numbers[-1][-1] == line and counts[0]:  # a line that two blocks share
                counts[0] += sizes[-1][-1]
                numbers[-1], sizes[-1] = numbers[-1][:-1], sizes[-1][:-1]
            values.append(found)
            numbers.append(filled + line)
            sizes.append(counts[filled].astype(np.int32))
        line += counts.size - 1
    return Numbers(_joined(values), _joined(numbers), _joined(sizes))


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    whole = np.concatenate(parts)
    parts.clear()
    return whole


def _blocks(text: str, start: int, end: int) -> Iterator[bytes]:
    while start < end:
        gap = _BREAK.search(text, start + BLOCK_BYTES, end)
        stop = gap.start() if gap else end
        if stop - start > 2 * BLOCK_BYTES:
            raise InputError(f"line {line_at(text, stop)}: a word is over the limit of {_MAX_DIGITS} digits")
        yield text[start:stop].encode(errors="replace").translate(_SPACED)
        start = stop


def _parse_block(block: bytes, first_line: int) -> tuple[np.ndarray, np.ndarray]:
    """The block's numbers, and how many each of its lines has."""
    characters = np.frombuffer(block, np.uint8)
    is_break = characters == ord("\n")
    in_word = (characters != ord(" ")) & ~is_break
    bounds = np.flatnonzero(np.diff(in_word, prepend=False, append=False))
    starts, ends = bounds[::2], bounds[1::2]
    counts = np.diff(np.searchsorted(starts, np.flatnonzero(is_break)), prepend=0, append=starts.size)
    if not starts.size:
        return np.zeros(0, np.int32), counts
    others = block.translate(None, b"0123456789 \n")
    plain = not others or not (others.strip(b"+-") or _STRAY_SIGN.search(block))
    if plain and (ends - starts).max() <= _MAX_DIGITS:
        values = np.fromstring(block, np.int64, sep=" ")
    else:
        values = whole_numbers(block.split(), first_line + np.repeat(np.arange(counts.size), counts))
    small = np.abs(values).max() < np.iinfo(np.int32).max
    return values.astype(np.int32 if small else np.int64), counts


def whole_numbers(found: list[bytes], numbers: np.ndarray) -> np.ndarray:
    """Words as integers, though they may be written as 1.0e+00. ``numbers`` has each word's line."""
    try:
        values = np.fromiter(map(float, found), float, len(found))
    except ValueError:
        values = np.fromiter(map(_float, found), float, len(found))
    usable = (np.abs(values) < 10.0**_MAX_DIGITS) & (values == np.round(values))
    if not usable.all():
        wrong = usable.argmin()
        word = found[wrong].decode()[:20]
        raise InputError(f"line {numbers[wrong]}: {word!r} is not a whole number of a usable size")
    return values.astype(np.int64)


def _float(word: bytes) -> float:
    try:
        return float(word.decode())
    except ValueError:
        return np.nan
