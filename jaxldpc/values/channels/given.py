"""A user's own channel, from its law."""

import contextlib
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.channel import MOST_DISCRETE, POINTS, Law, namespace
from jaxldpc.values.channels.derived import NOISES, Derived, Table, listed, stacked, summary

_FAULTS = (
    "has a ratio or a chance that is not a number",
    "has a negative chance",
    "has chances that do not sum to 1",
    "has ratios that are not true log-likelihood ratios: a sent 0 must give L exp(L) times as often as -L",
    "does not get worse as sigma rises",
)
_ROUNDING, _SUM_TOLERANCE, _SYMMETRY_TOLERANCE, _FALL_TOLERANCE = 1e-7, 1e-3, 1e-2, 1e-4
_NEEDED = 0.2, 0.8
"""A law must be sound wherever its Bhattacharyya parameter lies between these."""
_FAULTY_DISTANCE = 0.25
"""A faulty row counts as this much further from B = 1/2."""
_FIRST_NOISE = np.float64(0.4)
_PIECES, _HOLE = 2**15, 8.0
"""For a quantiser a density is cut into about so many pieces. A gap of so many mean ones stays empty."""
_NO_LAW = Law(np.full(1, np.nan), np.full(1, np.nan))


class Given(Derived):
    """It holds on the stretch of σ around B = 1/2 on which the law is sound.

    A pickled copy has no function: it has the table, and the exact law at the noise that was last kept.
    """

    adjective, least_ebn0 = "given", -np.inf

    def __init__(self, law: Callable[[Any], Any]) -> None:
        if not callable(law):
            raise InputError(f"law must be a function from sigma to (ratios, chances), got {law!r}")
        self._function: Callable[[Any], Any] | None = law
        self._kept: dict[float, Law] = {}
        chances, confusions, faults = self._rows(NOISES, _row)
        with _numerics():
            self.is_hard = self._evaluated(_FIRST_NOISE).ratios.size == 2
        xp = namespace(confusions)
        low, high, is_sound = _sound_stretch(confusions, faults)
        noises = xp.asarray(NOISES)[xp.clip(np.arange(NOISES.size), low, high)]
        if valid.is_traced(confusions):  # a faulty row would put NaN in the derivatives
            chances, confusions, _ = self._rows(noises, _row)
            chances, confusions = (rows * xp.where(is_sound, 1.0, xp.nan) for rows in (chances, confusions))
        else:
            chances, confusions = (rows[NOISES.searchsorted(noises)] for rows in (chances, confusions))
            self.noise_range = float(noises[0]), float(noises[-1])
        known = xp.where(low > 0, noises[0], 0.0), xp.where(high < NOISES.size - 1, noises[-1], xp.inf)
        table = Table.of(NOISES, chances, confusions, xp.stack(known))
        self.modelled = replace(table, points=self._points(noises))
        self._name_by("law", chances, confusions)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    def keep(self, noise: float) -> None:
        self._kept = {noise: self.law(noise)}

    def law(self, noise: Any, points: int = POINTS) -> Law:
        if valid.is_traced(noise) or valid.is_traced(self.modelled.chances):
            return self.modelled.law(noise)
        return _spread(self._listed(noise)) if points > POINTS else self._listed(noise)

    def _listed(self, noise: float) -> Law:
        if self._function is None:
            return self._kept.get(noise) or self.modelled.law(noise)
        with _numerics():
            law = Law(*map(np.asarray, self._evaluated(np.float64(noise))))
            _refuse(_faults(law), noise)
        chances = np.maximum(law.chances, 0)
        return Law(law.ratios[chances > 0], chances[chances > 0] / chances.sum())

    def weak_ratio(self, noise: float) -> float:
        """Every simulation asks this first. The table moves ratios to a grid, which changes the counts."""
        if self._function is None and noise not in self._kept:
            raise InputError(
                f"this copy of {self.name} has no function, so it cannot be simulated: make the Channel in "
                "the process that simulates, or give simulate the executor"
            )
        return super().weak_ratio(noise)

    def _evaluated(self, noise: Any) -> Law:
        assert self._function is not None
        found = self._function(noise)
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise InputError(f"law must return (ratios, chances), got {type(found).__name__}")
        xp = namespace(*(x for side in found for x in (side if isinstance(side, tuple | list) else [side])))
        ratios, chances = (xp.asarray(side, float) for side in found)
        if ratios.shape != chances.shape or not ratios.size:
            raise InputError(
                f"a law needs a chance for each ratio, but got shapes {ratios.shape} and {chances.shape}"
            )
        return Law(ratios.ravel(), chances.ravel())

    def _points(self, noises: Any) -> Any:
        """None unless the law has the same few points throughout."""
        with _numerics(), contextlib.suppress(ValueError):  # rows of different lengths do not stack
            if self._evaluated(_FIRST_NOISE).ratios.size <= MOST_DISCRETE:
                return self._rows(noises, listed)[0]
        return None

    def _rows(self, noises: Any, row: Callable[[Law], Any]) -> list[Any]:
        """An array for each thing that ``row`` says of the law, at each noise."""
        with _numerics():
            if namespace(*self._evaluated(_FIRST_NOISE)) is np:
                return stacked([row(self._where_defined(noise)) for noise in noises])
            from jaxldpc.values.channels import in_jax

            laws = in_jax.laws(self._evaluated, noises)
            if laws is None:
                return stacked([row(self._where_defined(noise)) for noise in noises])
            if any(map(valid.is_traced, laws)):
                return list(in_jax.of_each(row, laws))
            return stacked([row(Law(*law)) for law in zip(*map(np.asarray, laws), strict=True)])

    def _where_defined(self, noise: Any) -> Law:
        try:
            law = self._evaluated(noise)
        except (ArithmeticError, ValueError):
            return _NO_LAW
        return law if any(map(valid.is_traced, law)) else Law(*map(np.asarray, law))


class Absent(Derived):
    """A user's channel, of which a stored file has only the name."""

    adjective = "given"

    def __init__(self, name: str) -> None:
        self.name = name

    def law(self, noise: Any, points: int = POINTS) -> NoReturn:
        raise InputError(
            f"{self.name} is a user's own channel, which a file does not hold: it has to be given again, "
            "as channel= in Python. Or name another channel, with its level"
        )


def _spread(law: Law) -> Law:
    """Each sample of a density, shared out evenly as far as halfway to its neighbours.

    A quantiser would otherwise catch more samples in some cells than in others, or those on its edges whole.
    """
    is_finite = np.isfinite(law.ratios)
    llrs, which = np.unique(law.ratios[is_finite], return_inverse=True)
    if llrs.size <= MOST_DISCRETE:
        return law
    gaps, pieces = np.diff(llrs), -(-_PIECES // llrs.size)
    reach = np.pad(np.where(gaps < _HOLE * gaps.mean(), gaps / 2, 0.0), 1)
    places = (llrs - reach[:-1])[:, None] + np.outer(
        reach[:-1] + reach[1:], (np.arange(pieces) + 0.5) / pieces
    )
    chances = np.repeat(np.bincount(which, law.chances[is_finite]) / pieces, pieces)
    return Law(np.append(places, law.ratios[~is_finite]), np.append(chances, law.chances[~is_finite]))


def _numerics() -> contextlib.ExitStack:
    """Double precision, and no warnings from noises that a law was not written for."""
    stack = contextlib.ExitStack()
    stack.enter_context(np.errstate(all="ignore"))
    if "jax" in sys.modules:
        from jaxldpc.values.channels import in_jax

        stack.enter_context(in_jax.float64())
    return stack


def _row(law: Law) -> tuple[Any, Any, Any]:
    return *summary(law), _faults(law)


def _faults(law: Law) -> Any:
    """All but the last of `_FAULTS`. True ratios have E[tᵏ] = E[tᵏ⁺¹] for odd k, where t = tanh(L/2)."""
    xp, (ratios, chances) = namespace(*law), law
    t = xp.tanh(ratios / 2)
    skew = xp.maximum(xp.abs(chances @ (t - t**2)), xp.abs(chances @ (t**3 - t**4)))
    is_off = xp.abs(chances.sum() - 1) > _SUM_TOLERANCE
    return xp.stack([~xp.isfinite(skew), chances.min() < -_ROUNDING, is_off, skew > _SYMMETRY_TOLERANCE])


def _sound_stretch(confusions: Any, faults: Any) -> tuple[Any, Any, Any]:
    """Its first and last rows, and whether it is long enough. If not, a law that is not traced is refused."""
    xp, rows, last = namespace(confusions), np.arange(NOISES.size), NOISES.size - 1
    falls = xp.diff(confusions, prepend=confusions[:1]) < -_FALL_TOLERANCE
    falls |= ~(xp.nanmax(xp.append(confusions, 0)) - xp.nanmin(xp.append(confusions, 1)) > _FALL_TOLERANCE)
    faults = xp.column_stack([faults, falls])
    is_faulty = faults.any(1)
    middle = xp.nan_to_num(xp.abs(confusions - 0.5) + _FAULTY_DISTANCE * is_faulty, nan=1.0).argmin()
    low = xp.where(is_faulty & (rows < middle), rows + 1, 0).max()
    high = xp.where(is_faulty & (rows > middle), rows - 1, last).min()
    starts_late = (low > 0) & (confusions[low] > _NEEDED[0])
    ends_early = (high < last) & (confusions[high] < _NEEDED[1])
    if not valid.is_traced(confusions):
        for row, counts in (middle, True), (low - 1, starts_late), (high + 1, ends_early):
            if counts:
                _refuse(faults[row], NOISES[row])
    return low, high, ~(is_faulty[middle] | starts_late | ends_early)


def _refuse(faults: np.ndarray, noise: float) -> None:
    if faults.any():
        raise InputError(f"at sigma = {noise:.4g} the law {_FAULTS[faults.argmax()]}")
