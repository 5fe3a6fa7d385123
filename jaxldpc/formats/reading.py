"""What the user says of a file that does not say it itself, and what a reader found."""

from collections.abc import Iterable
from typing import NamedTuple

from jaxldpc.base import limits
from jaxldpc.matrices.code import Code


class Reading(NamedTuple):
    """A table of whole numbers may be a matrix, a base matrix of shifts or a protograph."""

    circulant: int | None = None
    protograph: bool = False
    punctured: tuple[int, ...] = ()
    """Columns from 0. In a quasi-cyclic matrix they are block columns."""

    @classmethod
    def of(cls, circulant: int | None, protograph: bool, punctured: Iterable[int]) -> "Reading":
        z = None if circulant is None else limits.whole("circulant", circulant, 1, limits.MAX_NODES)
        columns = {
            limits.whole("a punctured column", v, 0, limits.MAX_NODES) for v in limits.several(punctured)
        }
        return cls(z, protograph, tuple(sorted(columns)))

    @property
    def takes_numbers(self) -> bool:
        """Whether a table holds more than 0 and 1."""
        return self.protograph or self.circulant is not None


PLAIN = Reading()


class Parsed(NamedTuple):
    """The matrix as the file's format usually means it."""

    code: Code
    is_alist: bool = False
    z: int | None = None
    """The circulant size that it was expanded with."""
    counts_edges: bool = False
    """Whether ``code`` holds a protograph's table in place of a matrix."""
