"""The output of Hu's PEG program: N, M and the largest row weight, a line each, then each check's bits."""

from scipy import sparse

from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.files import index_lists
from jaxldpc.files.tokens import Numbers

HEADER = 3


def parse(numbers: Numbers, notes: list[Note]) -> sparse.csr_array:
    """Bits count from 1, and rows are padded with 0."""
    n, m, widest = numbers.values[:HEADER].tolist()
    index_lists.check_size(numbers.lines[0], n, m)
    body = numbers.after(HEADER)
    if body.lines.size != m:
        cause = "is truncated" if body.lines.size < m else "has too many lines"
        raise InputError(
            f"line {numbers.lines[-1]}: the PEG file {cause}: it has {body.lines.size} rows for {m} checks"
        )
    padded = (body.values == 0).any() and 2 * (body.sizes == widest).sum() >= m
    uneven = body.sizes != widest if padded else body.sizes > widest
    if uneven.any():
        row = uneven.argmax()
        raise InputError(
            f"line {body.lines[row]}: it has {body.sizes[row]} numbers, and the PEG header's "
            f"largest row has {widest}"
        )
    return index_lists.from_lines(body, n, notes)
