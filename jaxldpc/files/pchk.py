"""The binary file of Radford Neal's programs, in little-endian integers of 32 bits.

After its mark and its size, −i starts row i and j puts a 1 in column j, both from 1. A 0 ends it.
"""

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError

MAGIC = b"\x80P\0\0"
_HEADER = 3


def parse(data: bytes) -> sparse.coo_array:
    words = np.frombuffer(data, "<i4", len(data) // 4)
    if words.size <= _HEADER or words[-1] or len(data) % 4:
        raise InputError("the .pchk file is truncated: it does not end in 0")
    checks, bits = words[1:_HEADER].tolist()
    body = words[_HEADER:-1]
    valid.matrix_size(bits, checks, max(body.size - checks, 0))
    wrong = (body == 0) | (body < -checks) | (body > bits)
    wrong[:1] |= body[:1] > 0
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"byte {4 * (_HEADER + at)}: {body[at]} is no row or column of its {checks} by {bits} matrix"
        )
    starts = np.flatnonzero(body < 0)
    rows = np.repeat(-body[starts] - 1, np.diff(starts, append=body.size) - 1)
    return sparse.coo_array((np.ones(rows.size, np.uint8), (rows, body[body > 0] - 1)), shape=(checks, bits))
