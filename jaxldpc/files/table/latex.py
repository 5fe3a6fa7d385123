"""LaTeX's matrices and tables."""

import re
from collections.abc import Iterator

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files.table import cells, grid, surroundings
from jaxldpc.files.table.cells import Row, Table
from jaxldpc.files.text import line_at

_BEGIN = re.compile(
    r"\\begin\{(?P<name>[pbBvV]?(?:small)?matrix\*?|(?P<aligned>array|tabular))\}(?:\[\w+\])?"
    r"(?(aligned)\s*\{(?:[^{}]|\{[^{}]*\})*\})"
)
_ROW_END = re.compile(r"\\\\(?:\[[^][]*\])?|\\cr\b")
_RULES = re.compile(r"\\(?:hline|hdashline|toprule|midrule|bottomrule|cline\{[^{}]*\})")
_STYLES = re.compile(
    r"\\(?:text)?color\{[^{}]*\}|\\(?:math|text)\w*|\\(?:bf|bm|boldsymbol)\b|\\[,;! ]|[{}$~]"
)


def read(text: str, notes: list[Note], nothing: str | None = None) -> Table | None:
    """The text's one matrix environment, or None if it has none."""
    begin = _BEGIN.search(text) if "\\" in text else None
    if not begin:
        return None
    closing = f"\\end{{{begin['name']}}}"
    end = text.find(closing, begin.end())
    if end < 0:
        raise InputError(
            f"line {line_at(text, begin.start())}: the matrix has no {closing}; is it truncated?"
        )
    if second := _BEGIN.search(text, begin.end()):
        line = line_at(text, second.start())
        raise InputError(f"line {line}: a second array starts here; keep one matrix in the file")
    table = grid.read(cells.gather(_rows(text, begin.end(), end)), notes, nothing)
    notes[:] = [note for note in notes if note.code != "gap"]  # line ends mean nothing here
    return table._replace(transposed=surroundings.check(text, begin.start(), end + len(closing), notes))


def _rows(text: str, start: int, end: int) -> Iterator[Row]:
    line = line_at(text, start)
    while start < end:
        mark = _ROW_END.search(text, start, end)
        stop = mark.start() if mark else end
        cells.check_length(line, stop - start)
        content = _STYLES.sub("", _RULES.sub("", text[start:stop]))
        if content.strip():
            leading = content[: len(content) - len(content.lstrip())]
            yield cells.row(line + leading.count("\n"), content.split("&"), delimited=True)
        line += content.count("\n")
        start = mark.end() if mark else end
