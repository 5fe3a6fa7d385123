"""LDPC4QKD's JSON: compressed sparse columns, counting from 0, of a matrix or of a base matrix's shifts."""

import re

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.code import Code
from jaxldpc.files import base_matrix, index_lists, json_text, spelling, tokens
from jaxldpc.files.reading import Parsed

_ARRAY = re.compile(r'"(colptr|rowval|nzval)"\s*:\s*\[([^][]*)\]', re.I)
_Z = "qc_expansion_factor"
_KEY = re.compile(r'"colptr"\s*:', re.I)


def looks_like(text: str) -> bool:
    return json_text.is_object(text) and bool(_KEY.search(text))


def parse(text: str) -> Parsed:
    """The long arrays are read apart from the rest, as JSON's lists would take ten times the memory."""
    spans = {match[1].lower(): match.span(2) for match in _ARRAY.finditer(text)}
    record = json_text.load(_ARRAY.sub(r'"\1": []', text), "matrix file")
    record = {key.lower(): value for key, value in record.items()}
    for key, found in (("n_rows", record), ("n_columns", record), ("colptr", spans), ("rowval", spans)):
        if key not in found:
            raise InputError(f'it has compressed columns, but no usable "{key}"')
    m, n, claimed = (
        valid.whole(key, spelling.number(key, record.get(key, 0)), 0, valid.MAX_SEED)
        for key in ("n_rows", "n_columns", "n_stored_entries")
    )
    valid.matrix_size(n, m, claimed)
    starts = tokens.integers(text, *spans["colptr"], most=valid.MAX_NODES + 1).values
    if starts.size != n + 1 or starts[0] != 0 or (np.diff(starts) < 0).any():
        raise InputError(f'"colptr" must be {n + 1} numbers that rise from 0, for its {n} columns')
    edges = int(starts[-1])
    valid.matrix_size(n, m, edges)
    rows = tokens.integers(text, *spans["rowval"], most=valid.MAX_EDGES)
    if rows.values.size != edges or claimed not in (0, edges):
        raise InputError(
            f'"colptr" ends at {edges}, "rowval" has {rows.values.size} entries and "n_stored_entries" is '
            f"{record.get('n_stored_entries', 'missing')}: they must agree"
        )
    matrix = index_lists.to_matrix(rows, np.diff(starts), m, first=0).T
    values = tokens.integers(text, *spans["nzval"], most=valid.MAX_EDGES).values if "nzval" in spans else None
    if _Z in record:
        z = valid.whole(_Z, spelling.number(_Z, record[_Z]), 1, valid.MAX_NODES)
        if values is None or values.size != edges or values.min(initial=0) < 0:
            raise InputError(f'it is a base matrix, so "nzval" must be {edges} shifts of 0 or more')
        columns = np.repeat(np.arange(n), np.diff(starts))
        # LDPC4QKD writes a shift of 0 as Z, since its sparse arrays drop zeros.
        return base_matrix.lifted(Lift(rows.values, columns, values, (m, n), z))
    if values is not None and (values.size != edges or (values != 1).any()):
        raise InputError(
            f'"nzval" is not a 1 for each entry, and there is no "{_Z}" to make it a base matrix'
        )
    return Parsed(Code(matrix))
