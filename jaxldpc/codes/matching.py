"""Rate matching: the code that is left when a mother code is shortened, and only its first bits are sent."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import find_lift, lift_at, with_row_order
from jaxldpc.codes.code import Code, as_code
from jaxldpc.codes.elimination import RANK_SECONDS, triangulate
from jaxldpc.codes.graph import Graph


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
        from jaxldpc.decoding.encoding.information import information_bits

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
