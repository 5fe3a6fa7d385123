"""The YAML of AMD's SD-FEC cores: named codes, each with n, k, a circulant size p, and its shifts."""

import re
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import Lift
from jaxldpc.files import base_matrix, json_text, spelling
from jaxldpc.files.notes import choose
from jaxldpc.files.reading import Parsed

_SHIFTS = "sm_array"
_KEY = re.compile(rf"^[ \t\"']*{_SHIFTS}[\"']? *:", re.I | re.M)
_MOST_CHARACTERS = 2**22
"""The library's nodes take a hundred times the memory of their text."""


def looks_like(text: str) -> bool:
    return bool(_KEY.search(text, 0, _MOST_CHARACTERS))


def parse(text: str, variable: str | None, notes: list[Note]) -> Parsed:
    """From the library's nodes, which keep their lines and any repeated key."""
    import yaml

    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"it is over the limit of {_MOST_CHARACTERS >> 20} MiB for YAML")
    try:
        code = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    if _SHIFTS not in _fields(code):
        codes = json_text.without_repeats([pair for pair in _pairs(code) if _SHIFTS in _fields(pair[1])])
        code = codes[choose(list(codes), variable, notes)]
    n, z = (_whole(code, key, 1, valid.MAX_NODES) for key in ("n", "p"))
    k, entries = _whole(code, "k", 0, n - 1), _fields(code)[_SHIFTS]
    if n % z or k % z:
        raise InputError(f"{_line(code)}: p = {z:,} must divide both n = {n:,} and k = {k:,}")
    shape = (n - k) // z, n // z
    ranges = {"row": shape[0] - 1, "col": shape[1] - 1, "shift": valid.MAX_NODES}
    listed = entries.value if entries.id == "sequence" else []
    table = np.array([[_whole(entry, key, 0, most) for key, most in ranges.items()] for entry in listed], int)
    rows, columns, shifts = table.reshape(-1, len(ranges)).T
    if (empty := np.setdiff1d(np.arange(shape[0]), rows)).size:
        raise InputError(
            f"{_line(entries)}: {_SHIFTS} lists nothing in row {empty[0]}, which n − k calls for"
        )
    return base_matrix.lifted(Lift(rows, columns, shifts, shape, z))


def _pairs(node: Any) -> list[tuple[str, Any]]:
    pairs = node.value if node.id == "mapping" else []
    return [(key.value, value) for key, value in pairs if key.id == "scalar"]


def _fields(node: Any) -> dict[str, Any]:
    return json_text.without_repeats([(json_text.plain_key(key), value) for key, value in _pairs(node)])


def _whole(node: Any, key: str, low: int, high: int) -> int:
    found = _fields(node).get(key)
    if found is None or found.id != "scalar":
        raise InputError(f'{_line(node)}: there is no number "{key}"')
    name = f"{_line(found)}: {key}"
    return valid.whole(name, spelling.number(name, found.value), low, high)


def _line(node: Any) -> str:
    return f"line {node.start_mark.line + 1}"
