"""A matrix in source code or in LaTeX. Brackets, semicolons or \\\\ mark its rows, and not line ends.

Only the wrappers that leave an array as it is may stand around it. Code that computes with it is refused.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import cells, grid, tokens
from jaxldpc.files.cells import BINARY, ELLIPSIS, NUMERIC, Row, Table
from jaxldpc.files.reading import SeveralMatricesError, choose, listed, passed_over, quoted
from jaxldpc.files.text import line_at, lines

_NEAR = 400
"""The characters before and after an array in which its declaration is sought."""
_SHORT = 3
"""A list of so few numbers may be a size, or a title's [7, 4]."""
_SPACED = str.maketrans(",;|\"'", "     ")

_INNERMOST = re.compile(r"[\[{(]([^][{}()]*+)[]})]")
_ROW_START, _ROW_END = r"(?:[\w.]+\(|new \w+\[\] *)?", r"(?:(?:,\s*dtype=[\w.]+)?\))?"
_BETWEEN_ROWS = re.compile(rf"{_ROW_END}[\s,;\"]*+(?:\.\.\.[\s,;]*+)?{_ROW_START}")
_OPENED = re.compile(rf"(?:[\[{{]|(?<![\w)\]])\()\s*(?:\.\.\.\s*)?{_ROW_START}\Z")
_CLOSED = re.compile(rf"{_ROW_END}[\s,;]*+(?:\.\.\.\s*)?[]}}]|[\s,]*+\)")
_NEVER_CLOSED = re.compile(r"[\[{]\s*+-?\d[^][{}]*+(?:\Z|[\[{])")
_NUMPY_SCALAR = re.compile(r"\bnp\.(?:u?int|float)\d+\(([^()]*)\)|\bnp\.(True|False)_")
_CONTINUED = re.compile(r"\.\.\. *(?:[^\W\d].*)?\n")

_NAME = re.compile(
    r"""["']([^"'\n]+)["']\s*:\s*(?:[\w.]+\()?$"""  # a key
    r"|(\w+)\s*(?:(?:\[[^][]*\]\s*)+(?:[A-Z_]+\s*)?)?(?::?=|<-)[^=\n]*\s*$"
)
_DECLARATION = re.compile(r"[^\n;]*(?:=|<-)[^\n;]*(?:\s|\.\.\.)*\Z")
_SIDES = re.compile(r"\[\s*(\w*)\s*(?:(\]\s*\[|[,*])\s*(\w*)\s*)?\][\s\w]*=\s*$")
_KEEPS = r"(?:\w+\.)*(?:\w*array|\w*matrix|tensor|sparse|full|logical|double|u?int\d*|DataFrame|MatrixForm)"
"""The functions that leave an array as it is."""
_HEAD = re.compile(rf"(?:(?:\b{_KEEPS}[(\[]|\\left\s*\\?\S|\\[\[(])\s*)*\Z", re.I)
_ARGUMENTS = r"(?:\s*,\s*(?:\w+=(?:\([^()]*\)|[^,()\s]+)|[a-z][\w.]*))*\s*,?\s*\)"
_CLOSERS = rf"(?:{_ARGUMENTS}|\s*\\right\s*\\?\S|\.astype\([\w.]+\))*"
_TAIL = re.compile(rf"{_CLOSERS}(?P<transposed>\.?'|\.T\b)?{_CLOSERS}")
_OPERATOR_BEFORE = re.compile(r"(?:[\w.][(\[]\s*|(?:(?<!<)-|[+*~!@,]) *\(*)\Z")
_OPERATOR_AFTER = re.compile(r" *(?:[-+*@^\[]|==|, *-?\d)|\.\w")
_SYNTAX = re.compile(r"""[][(){};,.:$"'\s]+|\\[][]|\\(?:begin|end)\{\w+\*?\}""")

_LATEX = re.compile(
    r"\\begin\{(?P<name>[pbBvV]?(?:small)?matrix\*?|(?P<aligned>array|tabular))\}(?:\[\w+\])?"
    r"(?(aligned)\s*\{(?:[^{}]|\{[^{}]*\})*\})"
)
_LATEX_ROW_END = re.compile(r"\\\\(?:\[[^][]*\])?|\\cr\b")
_LATEX_STYLES = re.compile(
    r"\\(?:hline|hdashline|(?:top|mid|bottom)rule|(?:cline|(?:text)?color)\{[^{}]*\})"
    r"|\\(?:math|text)\w*|\\(?:bf|bm|boldsymbol)\b|\\[,;! ]|[{}$~]"
)


class _Group(NamedTuple):
    """The inside of a pair of brackets that holds no other."""

    line: int
    start: int
    end: int


class _Array(NamedTuple):
    """A run of groups with only separators between them, and perhaps an outer bracket at either end."""

    groups: tuple[_Group, ...]
    start: int
    end: int
    opened: bool
    closed: bool


def in_latex(text: str, notes: list[Note], zero: str | None) -> Table | None:
    """The text's one matrix environment, or None if it has none. ``zero`` is as in `grid.read`."""
    if not (begin := "\\" in text and _LATEX.search(text)):
        return None
    line, closing = line_at(text, begin.end()), f"\\end{{{begin['name']}}}"
    if (end := text.find(closing, begin.end())) < 0:
        raise InputError(f"line {line}: the matrix has no {closing}; is it truncated?")
    if second := _LATEX.search(text, begin.end()):
        raise _second_array(line_at(text, second.start()))
    rows = []
    for piece in _LATEX_ROW_END.split(text[begin.end() : end]):
        if (content := _LATEX_STYLES.sub("", piece)).strip():
            first = line + content.count("\n") - content.lstrip().count("\n")
            rows.append(cells.row(first, content.split("&"), delimited=True))
        line += piece.count("\n")
    table = grid.of_rows(cells.gather(rows), notes, zero)
    notes[:] = [note for note in notes if note.code != "gap"]  # line ends mean nothing here
    return table._replace(transposed=_surroundings(text, begin.start(), end + len(closing), notes))


def in_brackets(
    text: str, source: str, variable: str | None, notes: list[Note], takes_numbers: bool, ragged: bool = False
) -> Table | None:
    """The text's one array, or the one called ``variable``. None if it has none.

    ``source`` is the text with its comments. With ``ragged``, the rows may differ in length.
    """
    if not any(bracket in text for bracket in "[{("):
        return None
    if "np." in text:
        text = _NUMPY_SCALAR.sub(lambda scalar: scalar[1] or scalar[2] or "", text)
    if not (arrays := [array for array in _arrays(text) if _holds_matrix(text, array, takes_numbers)]):
        if unclosed := _NEVER_CLOSED.search(text):
            raise _unclosed(line_at(text, unclosed.start()))
        return None
    text, array = _chosen(text, arrays, variable, notes)
    line = line_at(text, array.start)
    height, width, total = _declared(text[max(0, array.start - _NEAR) : array.start], source)
    if array.opened or len(array.groups) > 1:
        rows = cells.gather(_nested_rows(text, array, takes_numbers))
    else:
        rows = _flat_rows(text, array.groups[0], notes, takes_numbers)
        found = sum(len(row.kinds) for row in rows)
        if total not in (None, found):
            raise InputError(f"line {line}: it declares {total} cells, and the list has {found}")
        if step := width or (height and found // height):
            flat = cells.joined(rows)
            rows = [flat.part(start, start + step) for start in range(0, found, step)]
        elif text[array.start] == "{" and not ragged and len({len(row.kinds) for row in rows}) > 1:
            raise InputError(
                f"line {line}: the array is one flat list, and its lines are no rows of one width"
            )
    table = Table(rows, _surroundings(text, array.start, array.end, notes))
    for row in rows:
        if ELLIPSIS in row.kinds:
            raise cells.shortened(row.line)
        if not ragged and (len(row.kinds) != table.shape[1] or not row.kinds):
            raise InputError(
                f"line {row.line}: the row has {len(row.kinds)} cells, and the first row has {table.shape[1]}"
            )
    table.check_size(line, height, None if ragged else width)
    return table


def _arrays(text: str) -> Iterator[_Array]:
    run: list[_Group] = []
    line, counted = 1, 0
    for found in _INNERMOST.finditer(text):
        line, counted = line + text.count("\n", counted, found.start()), found.start()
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
    opened, closed = _OPENED.search(text, max(0, start - _NEAR), start), _CLOSED.match(text, end)
    ends_call = closed and closed[0].endswith(")") and not (opened and opened[0].startswith("("))
    ends_record = (
        closed
        and not opened
        and len(run) == 1
        and re.search(r"[:=]\s*\Z", text[max(0, start - _NEAR) : start])
    )
    if ends_call or ends_record:
        closed = None
    start, end = opened.start() if opened else start, closed.end() if closed else end
    return _Array(tuple(run), start, end, bool(opened), bool(closed))


def _holds_matrix(text: str, array: _Array, takes_numbers: bool) -> bool:
    """An index, a size, or a title's [7, 4] or [[144, 12, 12]] does not, unless it is the whole text."""
    first, last = array.groups[0], array.groups[-1]
    is_nested = array.opened and array.closed
    has_rows = any(text.find(mark, first.start, last.end) >= 0 for mark in "\n;") or (
        is_nested and first != last
    )
    around = text[max(0, array.start - _NEAR) : array.start] + "@" + text[array.end : array.end + _NEAR]
    is_alone = re.fullmatch(r"\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?@\W*", around)
    for group in (first, last):
        sample = text[group.start : min(group.end, group.start + tokens.SAMPLE_CHARACTERS)]
        row = cells.row(group.line, tokens.words(sample.replace("...", " ")))
        is_short = len(row.kinds) <= (_SHORT if first == last else int(not is_nested)) and not is_alone
        kinds = NUMERIC if (has_rows or takes_numbers) and not is_short else BINARY
        if row.is_mostly(kinds) and (is_nested or not is_short):
            return True
    return False


def _chosen(text: str, arrays: list[_Array], variable: str | None, notes: list[Note]) -> tuple[str, _Array]:
    """The array to read, and the text with spaces in place of the named arrays that were not chosen."""
    named: dict[str, tuple[int, _Array]] = {}
    for after, array in zip([0, *(array.end for array in arrays)], arrays, strict=False):
        if name := _NAME.search(text, max(after, array.start - _NEAR), array.start):
            named.setdefault(
                name[1] or name[2], (max(after, text.rfind("\n", after, name.start()) + 1), array)
            )
    if variable is not None and named:
        chosen = named.pop(choose(list(named), variable, notes))[1]
        arrays = [chosen, *sorted({*arrays} - {chosen} - {array for _, array in named.values()})]
        for start, other in named.values():
            text = text[:start] + re.sub(".", " ", text[start : other.end]) + text[other.end :]
    array, *others = arrays
    if array.opened != array.closed:
        raise _unclosed(array.groups[-1 if array.opened else 0].line)
    if others and variable is None and len(named) > 1:
        raise SeveralMatricesError(
            f"line {others[0].groups[0].line}: a second array starts here; choose one of "
            f"{listed(list(named))} with --variable NAME"
        )
    if others:
        raise _second_array(line_at(text, others[0].start))
    return text, array


def _declared(before: str, source: str) -> tuple[int | None, int | None, int | None]:
    """The rows and columns of ``H[6][N] =``, or the cells of ``H[240] =``. ``source`` defines the names."""

    def value(side: str | None) -> int | None:
        if side and side.isidentifier():
            form = rf"(?:#\s*define\s+{side}\s+\(?|\b{side}\s*=\s*)(\d+)[uU]?\)? *(?:[;,}}\n]|/[/*])"
            side = defined[1] if (defined := re.search(form, source)) else None
        return int(side) if side and side.isdecimal() else None

    if not (sides := _SIDES.search(before)):
        return None, None, None
    return (value(sides[1]), value(sides[3]), None) if sides[2] else (None, None, value(sides[1]))


def _split(line: int, text: str, takes_numbers: bool) -> Row:
    found = text.translate(_SPACED).split()
    is_bit_string = not takes_numbers and len(found) == 1 and not found[0].strip(BINARY)
    return cells.row(line, list(found[0]) if is_bit_string else found)


def _nested_rows(text: str, array: _Array, takes_numbers: bool) -> Iterator[Row]:
    """A row for each group. Groups that have rows of their own are blocks, or separate arrays."""
    for k, group in enumerate(array.groups):
        inside = text[group.start : group.end]
        gap = text[array.groups[k - 1].end + 1 : group.start - 1] if k else ""
        if re.search(r"\n *\.\.\.|\.\.\.(?! *\n)", gap):
            raise cells.shortened(group.line - 1 if "\n" in gap else group.line)
        if "\n" in inside and not array.opened:
            raise _second_array(array.groups[max(k, 1)].line)
        is_csv = not (re.search(r"[^\s;][ ,]+[^\s;]", inside) or (k and "\n" not in gap))
        if ";" in inside.rstrip("; ") and not is_csv:
            raise InputError(f"line {group.line}: the matrix is put together from blocks; print it whole")
        yield _split(group.line, inside, takes_numbers)


def _flat_rows(text: str, group: _Group, notes: list[Note], takes_numbers: bool) -> list[Row]:
    """MATLAB's rule: a semicolon or a line end closes a row, unless the line ends in dots."""
    line, statements = group.line, []
    for statement in _CONTINUED.sub("\v", text[group.start : group.end]).split(";"):  # \v is a space
        pieces = []
        for piece in statement.split("\n"):
            pieces.append(_split(line + piece.count("\v") - piece.lstrip().count("\v"), piece, takes_numbers))
            line += 1 + piece.count("\v")
        line -= 1
        statements.append([piece for piece in pieces if piece.kinds])
    rows = cells.gather(piece for pieces in statements for piece in pieces)
    if not rows:
        raise _unclosed(group.line)
    if 1 < len({row.line for row in rows}) < len(rows) and all(len(row.kinds) == 1 for row in rows):
        raise InputError(f"line {group.line}: semicolons end rows here: separate the cells with commas")
    whole = [cells.joined(pieces) for pieces in statements if pieces]
    if 1 < len(whole) < len(rows) and len({len(row.kinds) for row in whole}) == 1:
        notes.append(Note("wrapped", "Rows were taken to end at the semicolons, and not at each line's end."))
        return whole
    return rows


def _surroundings(text: str, start: int, end: int, notes: list[Note]) -> bool:
    """Check and note the text around ``text[start:end]``, and tell whether it marks that as transposed."""
    near, line = max(0, start - _NEAR), line_at(text, start)
    head, tail = _HEAD.search(text, near, start), _TAIL.match(text, end, end + _NEAR)
    assert head and tail  # every part of them is optional
    is_call = text[start] == "(" and text[start - 1 : start].isalnum()
    if (
        is_call
        or _OPERATOR_BEFORE.search(text, near, head.start())
        or _OPERATOR_AFTER.match(text, tail.end())
    ):
        raise InputError(f"line {line}: the code computes with this array; print the matrix and save that")
    above = _other_lines(text, 0, (_DECLARATION.search(text, near, start) or head).start())
    below = _other_lines(text, tail.end(), len(text))
    if (name := _NAME.search(text, near, start)) and name[2]:
        _check_unchanged(name[2], below)
    notes += passed_over("title", above) + passed_over("footer", below)
    if not tail["transposed"] or text[start - 1 : start] == "'":  # that quote would open a string
        return False
    notes.append(Note("transpose_mark", f"The array on line {line} is marked as transposed, and was."))
    return True


def _other_lines(text: str, start: int, end: int) -> list[tuple[int, str]]:
    """The lines that hold more than punctuation. Bare numbers may be rows that lost their brackets."""
    found = []
    for number, line in islice(lines(text, start, end), tokens.MAX_TEXT_LINES):
        line = line[: tokens.SAMPLE_CHARACTERS]
        row = cells.row(number, tokens.words(re.sub(r"[][(){}]", " ", line)))
        is_numbers = row.count_of(NUMERIC) == len(row.kinds) > _SHORT
        if is_numbers or (row.count_of(BINARY) > 1 and row.is_mostly(BINARY)):
            raise InputError(f"line {number}: {quoted(line)} stands outside the array's brackets")
        if _SYNTAX.sub("", line):
            found.append((number, line))
    return found


def _check_unchanged(name: str, below: list[tuple[int, str]]) -> None:
    """Refuse a script that goes on to change the array, or to build H from it."""
    assignment = re.compile(rf"(?:^|;)\s*(?:H|{name})\s*(?:[(\[][^=]*[)\]])?\s*(?:[-+*^]?=(?!=)|<-)(.*)")
    same = re.compile(rf"\s*(?:{_KEEPS}\()?{name}\)?\s*;?\s*")
    for number, line in below:
        if (assigned := assignment.search(line)) and not same.fullmatch(assigned[1]):
            raise InputError(f"line {number}: the code goes on to compute the matrix; print it and save that")


def _second_array(line: int) -> InputError:
    return InputError(f"line {line}: a second array starts here; keep one matrix in the file")


def _unclosed(line: int) -> InputError:
    return InputError(
        f"line {line}: the brackets here do not close around rows of plain numbers; is the array truncated?"
    )
