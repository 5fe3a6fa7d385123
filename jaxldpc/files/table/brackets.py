"""An array as a programming language writes it. Brackets or semicolons mark its rows, and not line ends."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import tokens
from jaxldpc.files.notes import SeveralMatricesError, choose, listed
from jaxldpc.files.table import cells, literal, sizes, surroundings
from jaxldpc.files.table.cells import BINARY, NUMERIC, Row, Table
from jaxldpc.files.table.grid import shortened
from jaxldpc.files.text import line_at

_NEAR = 400
"""The characters before and after an array in which its declaration is sought."""
_SHORT = 3
"""A list of so few numbers may be a size, or a code's parameters."""
_INNERMOST = re.compile(r"[\[{(]([^][{}()]*+)[]})]")
_WRAPPER = r"(?:[\w.]+\(|vec!|new \w+\[\] *)"
_UNWRAPPER = r"(?:,\s*dtype=[\w.]+)?\)"
_BETWEEN_ROWS = re.compile(rf"(?:{_UNWRAPPER})?[\s,;\"]*+(?:\.\.\.[\s,;]*+)?{_WRAPPER}?")
_OPENED = re.compile(rf"(?:[\[{{]|(?<![\w)\]])\()\s*(?:\.\.\.\s*)?{_WRAPPER}?\Z")
_CLOSED = re.compile(rf"(?:{_UNWRAPPER})?[\s,;]*+(?:\.\.\.\s*)?[]}}]|[\s,]*+\)")
_SCALAR_TYPE = re.compile(r"\b(?:np|numpy)\.(?:u?int|float)\d+\(([^()]*)\)|\bnp\.(True|False)_")
_SEVERAL_ROWS = re.compile(r"\n|[^\s;][ ,]+[^\s;]+ *; *\S")
_BIT_STRING = re.compile(r"\s*+[01]{2,}+\s*")
_ONLY_NAME = re.compile(r"\s*(?:\w+\s*=\s*(?:[\w.]+\()?)?")
_NEVER_CLOSED = re.compile(r"[\[{]\s*+-?\d[^][{}]*+(?:\Z|[\[{])")


class _Group(NamedTuple):
    """The inside of a pair of brackets that holds no other."""

    line: int
    start: int
    end: int


class _Array(NamedTuple):
    groups: tuple[_Group, ...]
    start: int
    end: int
    opened: bool
    """Whether an outer bracket comes before the groups."""
    closed: bool


def read(
    text: str,
    source: str,
    notes: list[Note],
    takes_numbers: bool = False,
    variable: str | None = None,
    ragged: bool = False,
) -> Table | None:
    """The text's one array, or the one called ``variable``. None if it has none.

    ``source`` is the text with its comments. With ``ragged``, the rows may differ in length.
    """
    if not any(bracket in text for bracket in "[{("):
        return None
    if "p" in text and "." in text:  # far quicker than the search
        text = _SCALAR_TYPE.sub(lambda scalar: scalar[1] or scalar[2] or "", text)
    arrays = [
        array
        for array in _arrays(text)
        if _holds_matrix(text, array, takes_numbers) and not _in_title(text, array)
    ]
    if not arrays:
        if unclosed := _NEVER_CLOSED.search(text):
            raise _unclosed(line_at(text, unclosed.start()))
        return None
    names = _names(text, arrays)
    if variable is not None and names:
        chosen = names.pop(choose(list(names), variable, notes))[1]
        arrays = sorted({*arrays} - {array for _, array in names.values()}, key=lambda array: array != chosen)
        text = _blanked(text, [(start, array.end) for start, array in names.values()])
    array = arrays[0]
    if array.opened != array.closed:
        raise _unclosed(array.groups[-1 if array.opened else 0].line)
    if line := _second_array(text, array, arrays[1] if arrays[1:] else None):
        if variable is None and len(names) > 1:
            raise SeveralMatricesError(
                f"line {line}: a second array starts here; choose one of {listed(list(names))} "
                "with --variable NAME"
            )
        raise InputError(f"line {line}: a second array starts here; keep one matrix in the file")

    before = text[max(0, array.start - _NEAR) : array.start]
    after = text[array.end : array.end + _NEAR]
    line = line_at(text, array.start)
    size = sizes.declared(before, after, line, source)
    if array.opened or len(array.groups) > 1:
        rows = cells.gather(_nested_rows(text, array.groups, takes_numbers))
    else:
        rows = literal.rows(text, array.groups[0].start, array.groups[0].end, size, notes)
        literal.check_flat(rows, before, after, size, sizes.length(before, source))
        if text[array.start] == "{" and not ragged and len({len(row.kinds) for row in rows}) > 1:
            raise InputError(
                f"line {line}: the array is one flat list, and its lines are no rows of one width"
            )
    _check_rows(rows, ragged)
    table = Table(rows, surroundings.check(text, array.start, array.end, notes))
    if size:
        widest = max(len(row.kinds) for row in rows)
        size.check((len(rows), max(widest, size.columns or 0) if ragged else widest))
    return table


def _names(text: str, arrays: list[_Array]) -> dict[str, tuple[int, _Array]]:
    """The arrays that have a name, each with the start of its declaration."""
    found: dict[str, tuple[int, _Array]] = {}
    for after, array in zip([0, *(array.end for array in arrays)], arrays, strict=False):
        if name := surroundings.name_before(text, after, array.start):
            found.setdefault(name[1], (max(after, text.rfind("\n", after, name.start()) + 1), array))
    return found


def _blanked(text: str, spans: list[tuple[int, int]]) -> str:
    """With spaces over the spans, so that all else keeps its place."""
    pieces: list[str] = []
    at = 0
    for start, end in spans:
        pieces += text[at:start], re.sub(".", " ", text[start:end])
        at = end
    return "".join(pieces) + text[at:]


def _second_array(text: str, array: _Array, following: _Array | None) -> int | None:
    """Its line. Groups with no bracket around them are rows, unless they have rows of their own."""
    if not array.opened and len(array.groups) > 1:
        for k, group in enumerate(array.groups):
            if _SEVERAL_ROWS.search(text, group.start, group.end):
                return array.groups[max(k, 1)].line
    return line_at(text, following.start) if following else None


def _unclosed(line: int) -> InputError:
    return InputError(
        f"line {line}: the brackets here do not close around rows of plain numbers; is the array truncated?"
    )


def _arrays(text: str) -> Iterator[_Array]:
    """Each run of groups with no more than separators between them."""
    run: list[_Group] = []
    line, counted = 1, 0
    for count, found in enumerate(_INNERMOST.finditer(text)):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
        if count > 2 * valid.MAX_NODES:
            raise InputError(f"line {line}: it is over the limit of {valid.MAX_NODES:,} rows")
        if found[0] == "[]" and re.match(r"[\w\]]", text[found.start() - 1]):  # a type, as int[]
            continue
        if run and not _BETWEEN_ROWS.fullmatch(text, run[-1].end + 1, found.start()):
            yield _array(text, run)
            run = []
        run.append(_Group(line, *found.span(1)))
    if run:
        yield _array(text, run)


def _array(text: str, run: list[_Group]) -> _Array:
    start, end = run[0].start - 1, run[-1].end + 1
    opened = _OPENED.search(text, max(0, start - _NEAR), start)
    closed = _CLOSED.match(text, end)
    is_call = closed and closed[0].endswith(")") and not (opened and opened[0].startswith("("))
    is_last_field = closed and not opened and text[max(0, start - _NEAR) : start].rstrip().endswith(":")
    ends_scope = closed and not opened and len(run) == 1 and ";" in closed[0]  # as a struct's last member
    if is_call or is_last_field or ends_scope:
        closed = None
    return _Array(
        tuple(run),
        opened.start() if opened else start,
        closed.end() if closed else end,
        bool(opened),
        bool(closed),
    )


def _sample(text: str, group: _Group) -> Row:
    start = text[group.start : min(group.end, group.start + tokens.SAMPLE_CHARACTERS)]
    found = tokens.words(start.replace("...", " "))
    are_bit_strings = len(found) > 1 and re.fullmatch(r"[01]{2,}(\s*\n\s*[01]{2,})+", start.strip())
    return cells.row(group.line, list("".join(found)) if are_bit_strings else found)


def _holds_matrix(text: str, array: _Array, takes_numbers: bool) -> bool:
    """Not so for an index, a size, or a title's [7, 4] or [[144, 12, 12]]."""
    first, last = array.groups[0], array.groups[-1]
    if first == last and not takes_numbers and _is_lone_bit_string(text, array):
        return True
    enclosed = array.opened and array.closed
    several_lines = text.find("\n", first.start, last.end) >= 0
    several_rows = (
        (enclosed and first != last) or several_lines or text.find(";", first.start, first.end) >= 0
    )
    for row in (_sample(text, first), _sample(text, last)):
        if len(row.kinds) < 2 and not (enclosed or _stands_alone(text, array)):
            continue
        is_size = first == last and len(row.kinds) <= _SHORT
        cell_kinds = NUMERIC if (several_rows or takes_numbers) and not is_size else BINARY
        if 2 * row.count_of(cell_kinds) > len(row.kinds):
            return True
    return False


def _is_lone_bit_string(text: str, array: _Array) -> bool:
    """As [11111], with only words around it. Beside a table it would be a reference."""
    group = array.groups[0]
    if array.start > _NEAR or len(text) - array.end > _NEAR:
        return False
    around = (text[: array.start] + text[array.end :]).splitlines()
    only_words = all(tokens.is_text(line) for line in around if re.search(r"\w", line))
    return only_words and bool(_BIT_STRING.fullmatch(text, group.start, group.end))


def _stands_alone(text: str, array: _Array) -> bool:
    """Whether the text is only this array, perhaps with a name."""
    if array.start > _NEAR or len(text) - array.end > _NEAR:
        return False
    return bool(_ONLY_NAME.fullmatch(text[: array.start])) and not re.search(r"\w", text[array.end :])


def _in_title(text: str, array: _Array) -> bool:
    """As the {0, 1} of "Entries in {0, 1}", above the numbers themselves."""
    first = array.groups[0]
    if len(array.groups) > 1 or first.end - first.start > _NEAR or len(_sample(text, first).kinds) > _SHORT:
        return False
    start = text.rfind("\n", 0, array.start) + 1
    line, _, below = text[start : start + tokens.SAMPLE_CHARACTERS].partition("\n")
    has_words = re.search(r"[^\W\d]{2}", line) and array.end <= start + len(line)
    return bool(has_words and re.search(r"\d", below))


def _nested_rows(text: str, groups: tuple[_Group, ...], takes_numbers: bool) -> Iterator[Row]:
    for k, group in enumerate(groups):
        cells.check_length(group.line, group.end - group.start)
        inside = text[group.start : group.end]
        gap = text[groups[k - 1].end + 1 : group.start - 1] if k else ""
        if re.search(r"\n *\.\.\.|\.\.\.(?! *\n)", gap):
            raise shortened(group.line - 1 if "\n" in gap else group.line)
        if re.fullmatch(r"[-+]{3,}", inside):  # Sage rules off a matrix's blocks
            continue
        parted = re.search(r"[^\s;][ ,]+[^\s;]", inside) or (k and "\n" not in gap)
        if ";" in inside.rstrip("; ") and parted:
            raise InputError(f"line {group.line}: the matrix is put together from blocks; print it whole")
        yield literal.split(group.line, inside, takes_numbers)


def _check_rows(rows: list[Row], ragged: bool) -> None:
    for row in rows:
        if cells.ELLIPSIS in row.kinds:
            raise shortened(row.line)
    if not rows or not rows[0].kinds:
        raise InputError("its array has an empty first row")
    for row in rows:
        if len(row.kinds) != len(rows[0].kinds) and not ragged:
            width, first = len(row.kinds), len(rows[0].kinds)
            raise InputError(f"line {row.line}: the row has {width} cells, and the first row has {first}")
