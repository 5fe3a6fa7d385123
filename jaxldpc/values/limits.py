"""`Limits`: the degrees that a code may have, and the limits that hardware puts on its matrix."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note, no_effect
from jaxldpc.values.multi_edge import Kinds

CORE_ROWS = 3
"""The fewest block rows that hold the standards' parity part."""


@dataclass(frozen=True)
class Limits:
    """What a code may be. With a size they make a `Shape`, which tests whether a base keeps them."""

    var_degrees: tuple[int, ...]
    check_degrees: tuple[int, ...]
    """The degrees that are allowed, from 2 up. Only a pair's may have gaps."""
    max_lambda2: float | None = None
    circulant: int = 1
    puncture: bool = False
    encodable: bool = False
    max_edges: int | None = None
    min_var_degree: int | None = None
    girth: int | None = None
    shorter: tuple[tuple[int, int | None], ...] = ()
    """In a nested family, the length and the most edges of each member but the whole matrix."""
    kinds: Kinds | None = None
    """The kinds of node that a multi-edge design chooses its counts for."""
    notes: tuple[Note, ...] = field(default=(), compare=False, repr=False)
    """On the limits that were given, and change nothing."""

    @classmethod
    def of(
        cls,
        max_var_degree: Any = None,
        max_check_degree: Any = None,
        *,
        var_degrees: Iterable[int] | None = None,
        check_degrees: Iterable[int] | None = None,
        max_lambda2: Any = None,
        circulant: Any = None,
        puncture: Any = False,
        encodable: Any = False,
        max_edges: Any = None,
        min_var_degree: Any = None,
        girth: Any = None,
    ) -> "Limits":
        """Check these arguments of `design`, `sweep` and `search`."""
        for name, flag in (("puncture", puncture), ("encodable", encodable)):
            if flag not in (True, False):
                raise InputError(f"{name} must be True or False, got {flag!r}")
        girth = _optional("girth", girth, 4, valid.MAX_GIRTH)
        limits = cls(
            var_degrees=_allowed("var", var_degrees, max_var_degree, valid.MAX_VAR_DEGREE),
            check_degrees=_allowed("check", check_degrees, max_check_degree, valid.MAX_CHECK_DEGREE),
            max_lambda2=None if max_lambda2 is None else valid.within("max_lambda2", max_lambda2, 0, 1),
            circulant=_optional("circulant", circulant, 1, valid.MAX_LENGTH) or 1,
            puncture=bool(puncture),
            encodable=bool(encodable),
            max_edges=_optional("max_edges", max_edges, 1, 2**62),
            min_var_degree=_optional("min_var_degree", min_var_degree, 1, valid.MAX_VAR_DEGREE),
            girth=girth and girth + girth % 2,
        )
        if max_lambda2 is not None and max_lambda2 < 1 and limits.var_degrees == (2,):
            raise InputError("max_lambda2 is below 1, but 2 is the only variable degree allowed")
        of_pairs = {"var_degrees": var_degrees, "check_degrees": check_degrees, "max_lambda2": max_lambda2}
        for name, value in of_pairs.items():
            if value is not None and limits.circulant > 1:
                raise InputError(
                    f"{name} is for a pair: with a circulant, give the largest and the least degrees"
                )
        sides = ("var", max_var_degree, var_degrees), ("check", max_check_degree, check_degrees)
        notes = [
            no_effect(f"max_{side}_degree", f"{side}_degrees lists the degrees allowed")
            for side, largest, listed in sides
            if largest is not None and listed is not None
        ]
        if max_lambda2 is not None and 2 not in limits.var_degrees:
            notes.append(no_effect("max_lambda2", "no bit may have degree 2"))
        elif max_lambda2 == 1:
            notes.append(no_effect("max_lambda2", "no fraction of the edges is over 1"))
        return replace(limits, notes=tuple(notes))

    @property
    def max_degrees(self) -> tuple[int, int]:
        """Of bits and of checks."""
        return self.var_degrees[-1], self.check_degrees[-1]

    @property
    def least_degree(self) -> int:
        """Of a bit."""
        return self.min_var_degree or (1 if self.puncture else 2)

    @property
    def on_base(self) -> list[str]:
        """The names of the given limits that a search can keep only by designing a base."""
        return [name for name in ("encodable", "max_edges", "min_var_degree", "girth") if getattr(self, name)]

    def allows_degree(self, degree: int) -> bool:
        """Whether a bit of a matrix may have it."""
        return self.least_degree <= degree <= self.max_degrees[0]

    def highest_rate(self) -> float:
        """The highest design rate that a pair of these degrees can have."""
        lowest, second = self.var_degrees[0], self.var_degrees[:2][-1]
        cap = 1.0 if self.max_lambda2 is None or lowest > 2 else self.max_lambda2
        return 1 - 1 / self.check_degrees[-1] / (cap / lowest + (1 - cap) / second)

    def check_length(self, n: int) -> None:
        """Refuse a length that is no whole number of blocks, or too few."""
        z = valid.whole("circulant", self.circulant, 1, n)
        if n % z:
            below, above = n - n % z, n - n % z + z
            raise InputError(
                f"circulant {z:,} does not divide n = {n:,}: the nearest lengths are {below:,} and {above:,}"
            )
        if n // z < CORE_ROWS:
            raise InputError(
                f"circulant {z:,} leaves only {n // z} block column{'s' * (n > z)}, and a code needs "
                f"{CORE_ROWS}: lower it"
            )


def _optional(name: str, value: Any, low: int, high: int) -> int | None:
    return None if value is None else valid.whole(name, value, low, high)


def _allowed(side: str, listed: Iterable[int] | None, largest: int | None, limit: int) -> tuple[int, ...]:
    if largest is not None:
        limit = valid.whole(f"max_{side}_degree", largest, 2, limit)
    elif listed is None:
        raise InputError(f"give max_{side}_degree or {side}_degrees")
    if listed is None:
        return tuple(range(2, limit + 1))
    allowed = {valid.whole(f"each of {side}_degrees", d, 2, limit) for d in valid.several(listed)}
    if not allowed:
        raise InputError(f"{side}_degrees is empty")
    return tuple(sorted(allowed))
