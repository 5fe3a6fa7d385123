"""The lengths that a search is asked for: one, or those of a nested family. Imports nothing heavy."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.shape import Hardware

MOST_MEMBERS = 8
"""The model follows each, and its compile time grows with them."""


class Family(NamedTuple):
    """From the shortest member to the mother, whose rate ``rate`` is."""

    lengths: tuple[int, ...]
    edges: tuple[int | None, ...]
    k: int | None
    rate: float | None

    @classmethod
    def of(cls, n: Any, k: Any, rate: Any, max_edges: Any) -> "Family":
        """Check the arguments of `search`."""
        bounds = valid.MIN_LENGTH, valid.MAX_SEARCH_LENGTH
        lengths = tuple(valid.whole("n", each, *bounds) for each in valid.several(n))
        given = () if max_edges is None else valid.several(max_edges)
        edges = tuple(valid.whole("max_edges", each, 1, 2**62) for each in given)
        if not 0 < len(lengths) <= MOST_MEMBERS:
            raise InputError(f"n has {len(lengths)} lengths, and a search takes from 1 to {MOST_MEMBERS}")
        if edges and len(edges) != len(lengths):
            raise InputError(
                f"n has {len(lengths)} and max_edges has {len(edges)}: give a limit for each length"
            )
        for shorter, longer in pairwise(lengths):
            if shorter >= longer:
                raise InputError(
                    f"the lengths cannot nest, since {longer:,} follows {shorter:,}: they must rise"
                )
        if k is None and len(lengths) > 1:
            raise InputError("the members of a family share their information bits: give k, and no rate")
        if k is not None:
            if rate is not None:
                raise InputError("give either k or a rate, not both")
            k = valid.whole("k", k, 1, valid.MAX_SEARCH_LENGTH)
            if k >= lengths[0]:
                raise InputError(
                    f"n = {lengths[0]:,} leaves no parity bit beside k = {k:,}: n must be over k"
                )
            rate = k / lengths[-1]
        return cls(lengths, edges or (None,) * len(lengths), k, rate)

    @property
    def is_nested(self) -> bool:
        return len(self.lengths) > 1

    @property
    def block(self) -> int:
        """The largest circulant that fits."""
        return math.gcd(*self.lengths, self.k or 0)

    def nested(self, hardware: Hardware) -> Hardware:
        """A family has the standards' parity part, in which each later column is a bit of degree 1."""
        if not self.is_nested:
            return hardware
        if (hardware.min_var_degree or 1) > 1:
            raise InputError(
                f"the lengths cannot nest with min_var_degree {hardware.min_var_degree}: each bit past the "
                "shortest member has degree 1"
            )
        shorter = tuple(zip(self.lengths, self.edges, strict=True))[:-1]
        return replace(hardware, encodable=True, min_var_degree=1, shorter=shorter)

    def check_blocks(self, z: int) -> None:
        for name, size in ("k", self.k or 0), *(("n", n) for n in self.lengths):
            if size % z:
                below = size - size % z
                raise InputError(
                    f"circulant {z:,} does not divide {name} = {size:,}: design for {below or z:,} or "
                    f"{(below or z) + z:,}, and match the code to the bit with sent and shorten"
                )
