"""A parity-check matrix, with what its file said about it."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.codes.syndromes import syndrome_of


class Code(NamedTuple):
    """A parity-check matrix, checks by bits. Functions that take a `Code` take a bare matrix too.

    >>> code = Code(sparse.csr_array([[1, 1, 0], [0, 1, 1]]), punctured=(0,))
    >>> code.matrix.shape, code.punctured
    ((2, 3), (0,))
    """

    matrix: sparse.csr_array
    punctured: tuple[int, ...] = ()
    """The bits that are not transmitted, and so are always erased."""
    transposed: bool = False
    """Whether the file that it was read from held the transpose of its format's usual layout."""

    @property
    def information(self) -> np.ndarray:
        """The k columns that carry the data, rising: where `Encoder` puts it, and what every command counts.

        They are the first k, punctured ones too, whenever the others are independent. Otherwise they are
        cheap to encode with, and avoid the punctured bits. Each use works them out anew.

        >>> Code([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]], punctured=(0,)).information.tolist()
        [0, 1, 2]
        """
        from jaxldpc.decoding.encoding.information import information_of

        return information_of(self)

    def matched(self, sent: int | None = None, shorten: int = 0) -> "Code":
        """Rate matching: the code without its shortened and unsent columns.

        An unsent parity bit that is in one check goes with that check, repeatedly. Any other stays, as a
        punctured bit. The rows and columns keep their order.

        Args:
            sent: So many bits are sent: the first that are neither punctured nor shortened. By default, all.
            shorten: So many of the last of `information` are fixed to 0. It warns unless those bits are the
                first k columns.

        >>> mother = Code([[1, 1, 1, 1, 0, 0], [1, 0, 1, 0, 1, 0], [0, 1, 1, 1, 0, 1]])
        >>> mother.matched(sent=4, shorten=1).matrix.toarray().tolist()
        [[1, 1, 1, 0], [1, 0, 0, 1]]
        """
        from jaxldpc.codes.matching import Mother

        mother = Mother.of(self, shorten)
        for note in mother.notes:
            warnings.warn(note.message, stacklevel=2)
        return mother.member(sent).code

    def syndrome(self, words: Any) -> Any:
        """H·x modulo 2, as uint8 with the checks on the last axis: what `decode_llrs` takes as ``syndrome``.

        Args:
            words: 0 and 1, with every column of H on the last axis, punctured ones too. They may be traced by
                JAX, and a word with another value then gets a syndrome of 255s.

        >>> Code([[1, 1, 0], [0, 1, 1]]).syndrome([[1, 1, 0], [1, 1, 1]]).tolist()
        [[0, 1], [0, 0]]
        """
        return syndrome_of(as_code(self).matrix, words)


def as_code(source: Any, n: int | None = None) -> Code:
    """Validate a `Code`, a SciPy sparse array or a dense array of 0 and 1, and its length if given."""
    code = source if isinstance(source, Code) else Code(source)
    valid.untraced("the matrix", code.matrix)
    try:
        matrix = _entries(code.matrix)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"expected a two-dimensional matrix of 0 and 1, got {type(source).__name__}"
        ) from None
    bits = matrix.shape[1]
    matrix = _binary(matrix)
    punctured = tuple(sorted({valid.whole("a punctured bit", bit, 0, bits - 1) for bit in code.punctured}))
    if len(punctured) == bits:
        raise InputError("every bit is punctured")
    if n not in (None, bits, bits - len(punctured)):
        sent = f", of which {bits - len(punctured)} are sent" if punctured else ""
        raise InputError(f"n is {n}, but the matrix has {bits} bits{sent}")
    ones = np.ones(matrix.nnz, np.uint8)
    return Code(
        sparse.csr_array((ones, matrix.indices, matrix.indptr), shape=matrix.shape),
        punctured,
        code.transposed,
    )


def _entries(matrix: Any) -> sparse.coo_array:
    """The size is checked first: a cell of one byte takes twenty as an entry."""
    matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    checks, bits = matrix.shape
    valid.matrix_size(bits, checks)
    if not sparse.issparse(matrix):
        stored = np.count_nonzero(matrix)
    elif matrix.format == "dia":  # its `nnz` counts the zeros on its diagonals
        stored = matrix.count_nonzero()
    else:
        stored = matrix.nnz
    valid.matrix_size(bits, checks, int(stored))
    return sparse.coo_array(matrix)


def _binary(entries: sparse.coo_array) -> sparse.csr_array:
    """Repeated entries add up."""
    if (entries.data == 1).all():
        matrix = sparse.csr_array((np.ones(entries.nnz, bool), entries.coords), shape=entries.shape)
        if matrix.nnz == entries.nnz:
            return matrix
    matrix = entries.astype(np.result_type(entries.dtype, np.int64)).tocsr()
    matrix.eliminate_zeros()
    if (wrong := matrix.data != 1).any():
        first = wrong.argmax()
        row, column = np.searchsorted(matrix.indptr, first, "right"), matrix.indices[first] + 1
        raise InputError(f"the matrix is not binary: row {row}, column {column} holds {matrix.data[first]}")
    return matrix
