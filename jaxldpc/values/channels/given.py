"""A user's law: calling it, checking it, and tabulating it against σ.

JAX is taken from `sys.modules`. A law that returns JAX's arrays has imported it, and no other law needs it.
"""

import contextlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels.distribution import (
    MOST_DISCRETE,
    NOISES,
    Distribution,
    listed,
    namespace,
    stacked,
    summary,
)

_FAULTS = (
    "has an LLR or a chance that is not a number",
    "has a negative chance",
    "has chances that do not sum to 1",
    "has LLRs that are not true log-likelihood ratios: a sent 0 must give L exp(L) times as often as -L",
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
_UNDEFINED = Distribution(np.full(1, np.nan), np.full(1, np.nan))

Function = Callable[[Any], Any]
"""From σ to the LLRs and their chances."""


class LawRows(NamedTuple):
    """A law at each of `NOISES`. Outside the stretch where it is sound, the nearest sound row repeats."""

    chances: Any
    confusions: Any
    """The Bhattacharyya parameters."""
    known_range: Any
    points: Any
    """From `listed`. None unless the law has the same few points throughout."""
    noises: Any
    is_hard: bool


def tabulated(law: Function) -> LawRows:
    """A law that is not sound around B = 1/2 is refused. If it is traced, its rows are NaN instead."""
    chances, confusions, faults = _rows(law, NOISES, _row)
    xp = namespace(confusions)
    low, high, is_sound = _sound_stretch(confusions, faults)
    noises = xp.asarray(NOISES)[xp.clip(np.arange(NOISES.size), low, high)]
    if valid.is_traced(confusions):  # a faulty row would put NaN in the derivatives
        chances, confusions, _ = _rows(law, noises, _row)
        chances, confusions = (rows * xp.where(is_sound, 1.0, xp.nan) for rows in (chances, confusions))
    else:
        chances, confusions = (rows[NOISES.searchsorted(noises)] for rows in (chances, confusions))
    known = xp.where(low > 0, noises[0], 0.0), xp.where(high < NOISES.size - 1, noises[-1], xp.inf)
    with _numerics():
        size, points = _evaluated(law, _FIRST_NOISE).llrs.size, None
    if size <= MOST_DISCRETE:
        with contextlib.suppress(ValueError):  # rows of different lengths do not stack
            points = _rows(law, noises, listed)[0]
    return LawRows(chances, confusions, xp.stack(known), points, noises, size == 2)


def checked(law: Function, noise: float) -> Distribution:
    """At one noise, in NumPy, without the LLRs that have no chance. It is refused if it is not sound."""
    with _numerics():
        found = Distribution(*map(np.asarray, _evaluated(law, np.float64(noise))))
        _refuse(_faults(found), noise)
    chances = np.maximum(found.chances, 0)
    return Distribution(found.llrs[chances > 0], chances[chances > 0] / chances.sum())


def spread(law: Distribution) -> Distribution:
    """Each sample of a density, shared out evenly as far as halfway to its neighbours.

    A quantiser would otherwise catch more samples in some cells than in others, or those on its edges whole.
    """
    is_finite = np.isfinite(law.llrs)
    llrs, which = np.unique(law.llrs[is_finite], return_inverse=True)
    if llrs.size <= MOST_DISCRETE:
        return law
    gaps, pieces = np.diff(llrs), -(-_PIECES // llrs.size)
    reach = np.pad(np.where(gaps < _HOLE * gaps.mean(), gaps / 2, 0.0), 1)
    places = (llrs - reach[:-1])[:, None] + np.outer(
        reach[:-1] + reach[1:], (np.arange(pieces) + 0.5) / pieces
    )
    chances = np.repeat(np.bincount(which, law.chances[is_finite]) / pieces, pieces)
    return Distribution(np.append(places, law.llrs[~is_finite]), np.append(chances, law.chances[~is_finite]))


def _evaluated(law: Function, noise: Any) -> Distribution:
    found = law(noise)
    if not isinstance(found, tuple | list) or len(found) != 2:
        raise InputError(f"law must return (LLRs, chances), got {type(found).__name__}")
    xp = namespace(*(x for side in found for x in (side if isinstance(side, tuple | list) else [side])))
    llrs, chances = (xp.asarray(side, float) for side in found)
    if llrs.shape != chances.shape or not llrs.size:
        raise InputError(
            f"a law needs a chance for each LLR, but got shapes {llrs.shape} and {chances.shape}"
        )
    return Distribution(llrs.ravel(), chances.ravel())


def _rows(law: Function, noises: Any, row: Callable[[Distribution], Any]) -> list[Any]:
    """An array for each thing that ``row`` says of the law, at each noise."""
    with _numerics():
        if namespace(*_evaluated(law, _FIRST_NOISE)) is np or not (every := _mapped(law, noises)):
            return stacked([row(_where_defined(law, noise)) for noise in noises])
        if any(map(valid.is_traced, every)):
            return list(sys.modules["jax"].jit(_of_each, static_argnums=0)(row, every))
        return stacked([row(Distribution(*each)) for each in zip(*map(np.asarray, every), strict=True)])


def _mapped(law: Function, noises: Any) -> Distribution | None:
    """A row for each noise, or None for a law that JAX cannot trace."""
    jax = sys.modules["jax"]
    try:
        return jax.vmap(partial(_evaluated, law))(noises)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return None


def _of_each(row: Callable[[Distribution], Any], every: Distribution) -> Any:
    return sys.modules["jax"].vmap(row)(every)


def _where_defined(law: Function, noise: Any) -> Distribution:
    try:
        found = _evaluated(law, noise)
    except (ArithmeticError, ValueError):
        return _UNDEFINED
    return found if any(map(valid.is_traced, found)) else Distribution(*map(np.asarray, found))


def _numerics() -> contextlib.ExitStack:
    """Double precision, and no warnings from noises that a law was not written for."""
    stack = contextlib.ExitStack()
    stack.enter_context(np.errstate(all="ignore"))
    if jax := sys.modules.get("jax"):
        stack.enter_context(jax.enable_x64(True))
    return stack


def _row(law: Distribution) -> tuple[Any, Any, Any]:
    return *summary(law), _faults(law)


def _faults(law: Distribution) -> Any:
    """All but the last of `_FAULTS`. True LLRs have E[tᵏ] = E[tᵏ⁺¹] for odd k, where t = tanh(L/2)."""
    xp, (llrs, chances) = namespace(*law), law
    t = xp.tanh(llrs / 2)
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
