"""`Code`, a parity-check matrix with its punctured bits, and its rate matching.

A mother code is shortened, and only its first bits are sent. What is left is a member.
"""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import blocks_of, find_lift, lift_at
from jaxldpc.codes.elimination import RANK_SECONDS, triangulate
from jaxldpc.codes.graph import Graph
from jaxldpc.codes.information import information_of
from jaxldpc.codes.words import syndrome_of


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
        return information_of(*as_code(self)[:2], UNLIMITED)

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


def information_bits(code: Code, budget: Budget = UNLIMITED) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Those of a code that must have some, with a note unless they are its first columns."""
    columns = information_of(*as_code(code)[:2], budget)
    k = columns.size
    if not k:
        raise InputError("the matrix has as many independent checks as bits, so it has no information bit")
    message = (
        f"The last {code.matrix.shape[1] - k:,} columns are dependent, so the first {k:,} cannot be the "
        "information bits. `Code.information` lists those that are."
    )
    return columns, (Note("information_bits", message),) if columns[-1] >= k else ()


def with_row_order(code: Code, order: Iterable[int]) -> Code:
    """With its block rows in this order. Their number gives their size, which may be 1."""
    height = code.matrix.shape[0]
    rows = [valid.whole("each of row_order", row, 0, height - 1) for row in valid.several(order)]
    if not rows or height % len(rows) or not lift_at(Code(code.matrix), height // len(rows)):
        blocks = blocks_of(code.matrix)
        raise InputError(
            f"row_order has {len(rows)} rows, and the matrix has {blocks.shape[0]:,} of size {blocks.z:,}"
        )
    if missing := set(range(len(rows))) - set(rows):
        raise InputError(
            f"row_order must have each row from 0 to {len(rows) - 1} once: {min(missing)} is missing"
        )
    return code._replace(matrix=code.matrix[np.arange(height).reshape(len(rows), -1)[rows].ravel()])


class Member(NamedTuple):
    """A matched code, and where it lies in its mother. Each array holds the mother's numbers."""

    code: Code
    rows: np.ndarray
    columns: np.ndarray
    sent: np.ndarray
    mother: "Mother"

    def notes(self) -> tuple[Note, ...]:
        """The mother's, and whether too little is sent for belief propagation, whatever the channel."""
        hidden = np.array(self.code.punctured, np.int64)
        recovered, _ = _pivots(self.code.matrix[:, hidden].T)
        lost = np.isin(self.columns[np.delete(hidden, recovered)], self.mother.information).sum()
        message = (
            f"With {self.sent.size:,} bits sent, belief propagation cannot recover {lost:,} of the "
            "information bits, even without noise."
        )
        return self.mother.notes + ((Note("unrecoverable", message),) if lost else ())

    def cut_circulant(self) -> int | None:
        """The mother's Z, if only a part of some block is shortened or sent."""
        lift = find_lift(self.mother.code)
        return lift.z if lift and not lift_at(self.code, lift.z) else None

    def notes_on_blocks(self) -> tuple[Note, ...]:
        """For a file in which the circulants would matter."""
        if z := self.cut_circulant():
            message = (
                f"Only a part of a block is shortened or sent, so the matrix has no circulants of Z = {z:,}. "
                f"Multiples of {z:,} for sent and shorten keep them."
            )
            return (Note("partial_blocks", message),)
        return ()

    def reordered(self, order: Iterable[int]) -> Code:
        """With its block rows in this order. One that has lost some of its rows still counts."""
        z = self.cut_circulant()
        if z is None:
            return with_row_order(self.code, order)
        order, (blocks, labels) = list(valid.several(order)), np.unique(self.rows // z, return_inverse=True)
        if len(order) != blocks.size:
            raise InputError(
                f"row_order has {len(order)} rows, and the matrix has {blocks.size:,} of size {z:,}"
            )
        places = with_row_order(Code(sparse.eye_array(blocks.size, format="csr")), order).matrix.argmax(0)
        return self.code._replace(matrix=self.code.matrix[np.argsort(places[labels], kind="stable")])


class Mother(NamedTuple):
    """A code with its last information bits fixed to 0. Each array holds column numbers, rising."""

    code: Code
    information: np.ndarray
    """Those that still carry data."""
    shortened: np.ndarray
    buffer: np.ndarray
    """Those that may be sent: neither punctured nor shortened."""
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, source: Any, shorten: Any = 0, budget: Budget | None = None) -> "Mother":
        code = as_code(source)
        shorten = valid.whole("shorten", shorten, 0, valid.MAX_LENGTH)
        information, on_places = information_bits(code, budget or Budget(RANK_SECONDS))
        k = information.size
        if shorten >= k:
            raise InputError(
                f"shorten is {shorten:,}, and the code has only k = {k:,} information bits: at least one "
                "must be left"
            )
        kept, shortened = np.split(information, [k - shorten])
        buffer = np.setdiff1d(np.arange(code.matrix.shape[1]), [*code.punctured, *shortened])
        message = (
            f"The last n − k columns are dependent, so the first {k:,} cannot be the information bits. "
            "The last of `Code.information` are shortened."
        )
        notes = (Note("shortened_bits", message),) if on_places and shorten else ()
        return cls(code, kept, shortened, buffer, notes)

    def member(self, sent: Any = None) -> Member:
        """With the first ``sent`` bits of the buffer, or all."""
        matrix, sent_bits = self.code.matrix, self.buffer[: self.length(sent)]
        kept = np.setdiff1d(np.arange(matrix.shape[1]), self.shortened)
        unsent_parity = np.setdiff1d(kept, np.append(sent_bits, self.information))
        # A check that alone holds an unsent parity bit tells the others nothing.
        idle_checks, idle_bits = _pivots(matrix[:, unsent_parity])
        columns = np.setdiff1d(kept, unsent_parity[idle_bits])
        matrix = matrix[:, columns]
        rows = np.setdiff1d(np.flatnonzero(np.diff(matrix.indptr)), idle_checks)
        left = matrix[rows] if rows.size else sparse.csr_array((1, columns.size), dtype=np.uint8)
        punctured = np.flatnonzero(~np.isin(columns, sent_bits))
        return Member(Code(left.sorted_indices(), tuple(punctured.tolist())), rows, columns, sent_bits, self)

    def length(self, sent: Any) -> int:
        """The bits that are sent, checked."""
        k, most = self.information.size, self.buffer.size
        length = most if sent is None else valid.whole("sent", sent, 1, valid.MAX_LENGTH)
        after = f", with {self.shortened.size:,} shortened" if self.shortened.size else ""
        if length > most:
            raise InputError(
                f"sent is {length:,}, and the mother code has only {most:,} bits to send{after}. "
                "No bit is repeated"
            )
        if length < k:
            raise InputError(
                f"{length:,} sent bits cannot carry the k = {k:,} information bits{after}: "
                "send more, or shorten more"
            )
        return length


def member_of(code: Code, sent: Any, shorten: Any) -> Member | None:
    """None unless either option is given."""
    return Mother.of(code, shorten).member(sent) if valid.is_matched(sent, shorten) else None


def _pivots(matrix: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns that go when each column with a single 1 is removed with its row, repeatedly."""
    graph = Graph.from_matrix(sparse.csr_array(matrix))
    pivots, _ = triangulate(graph, np.zeros(matrix.shape[0], bool), 1)
    return pivots[:, 0], pivots[:, 1]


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
