"""A generator matrix G in place of H. The same formats hold both, so only the user can say which it is."""

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code, as_code
from jaxldpc.files.notes import quoted

_FEWEST_ROWS = 10
"""In a smaller matrix, dense and sparse look alike."""
_HEAVY_COLUMN = 5
_DENSE = 0.3


def parity_checks(code: Code, positions: tuple[int, ...], notes: list[Note]) -> Code:
    """An H of full rank with G·Hᵀ = 0. For G = [I | P] it is [Pᵀ | I].

    ``positions`` are where the file says that the data is.
    """
    from jaxldpc.decoding.encoder import Encoder

    g = code.matrix if code.matrix.shape[0] <= code.matrix.shape[1] else code.matrix.T.tocsr()
    identity = _identity_columns(g)
    others = "sent" if identity is None else np.delete(np.arange(g.shape[1]), identity)
    dual = Encoder(g, information=others)  # the words that G checks are the rows of H
    if not dual.k:
        raise InputError("as a generator it spans every word, so its code has no check")
    valid.matrix_size(g.shape[1], dual.k)
    message = (
        f"H was worked out from the generator, of rank {g.shape[1] - dual.k:,}. It has the same codewords as "
        "the author's H, but may be far denser, and then does worse under peeling and belief propagation."
    )
    notes.append(Note("from_generator", message))
    if positions != tuple(range(len(positions))):
        message = (
            f"The file puts the data at {quoted(' '.join(map(str, positions)))}, and a matrix does not keep "
            "that. To encode as its author does, pass those positions to `Encoder` as information."
        )
        notes.append(Note("positions", message))
    return as_code(Code(dual.generator(), code.punctured))


def resemblance(code: Code) -> list[Note]:
    """A note if the matrix is an identity beside heavy columns, or dense throughout."""
    rows, columns = code.matrix.shape
    ones = code.matrix.nnz
    if not _FEWEST_ROWS <= rows < columns:
        return []
    if ones - rows >= _HEAVY_COLUMN * (columns - rows) and _identity_columns(code.matrix) is not None:
        sign = "is an identity beside heavy columns"
    elif ones >= max(_DENSE * rows, _HEAVY_COLUMN) * columns:
        sign = "is dense"
    else:
        return []
    message = (
        f"The matrix {sign}, as a generator is, and was taken as H. If it is G, pass --format generator."
    )
    return [Note("generator", message)]


def _identity_columns(matrix: sparse.csr_array) -> np.ndarray | None:
    """For each row, a column whose only 1 is in it. None if some row has none."""
    weights = np.bincount(matrix.indices, minlength=matrix.shape[1])
    lone = np.flatnonzero(weights[matrix.indices] == 1)
    rows, first = np.unique(np.searchsorted(matrix.indptr, lone, "right"), return_index=True)
    return matrix.indices[lone[first]] if rows.size == matrix.shape[0] else None
