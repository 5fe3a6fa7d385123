"""The degree distribution pair, its rate, and its two perspectives.

Nothing here imports JAX: an `Ensemble` is a pytree because it is a NamedTuple.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.multi_edge import MultiEdge, check_counts_of
from jaxldpc.values.protograph import Protograph
from jaxldpc.values.tracing import nan_unless, stacked

SUM_TOLERANCE = 0.005
"""Coefficients rounded for print may miss a sum of 1 by this much."""
MAX_DEGREE = 100_000
"""The largest degree that can be stored. The model's own limits are lower."""

Degrees = dict[int, float]


class Ensemble(NamedTuple):
    """An LDPC ensemble, as its two edge-perspective polynomials.

    ``lam[i]`` is the coefficient of ``x**i`` in λ(x), that is, the fraction of edges on variable
    nodes of degree ``i + 1``. ``rho`` is the same for checks. Each sums to 1, and entry 0 is 0.

    The plain constructor checks nothing. The class methods check and normalise, and are differentiable in
    the fractions. Traced fractions that would be refused give NaN.

    >>> Ensemble.regular(3, 6).lam
    array([0., 0., 1.])
    """

    lam: Any
    rho: Any

    @classmethod
    def from_edge_degrees(cls, lam: Mapping[int, float], rho: Mapping[int, float]) -> "Ensemble":
        """Build from two maps of node degree to fraction of edges.

        >>> Ensemble.from_edge_degrees({2: 0.25, 3: 0.75}, {6: 1.0}).lam.tolist()
        [0.0, 0.25, 0.75]
        """
        return cls(_coefficients("lambda", lam), _coefficients("rho", rho))

    @classmethod
    def from_node_degrees(cls, variables: Mapping[int, float], checks: Mapping[int, float]) -> "Ensemble":
        """Build from two maps of node degree d to fraction of nodes L_d: λ_d = d·L_d / Σ d·L_d.

        >>> Ensemble.from_node_degrees({2: 0.5, 3: 0.5}, {6: 1.0}).lam.tolist()
        [0.0, 0.4, 0.6]
        """
        sides = _coefficients("lambda", variables), _coefficients("rho", checks)
        return cls(*(side * degrees(side) / (side @ degrees(side)) for side in sides))

    @classmethod
    def regular(cls, var_degree: int, check_degree: int) -> "Ensemble":
        """The ensemble whose variables all have one degree, and whose checks all have another."""
        given = {"var_degree": var_degree, "check_degree": check_degree}
        lam, rho = ({valid.plain(valid.untraced(name, degree)): 1.0} for name, degree in given.items())
        return cls.from_edge_degrees(lam, rho)

    def edge_degrees(self) -> tuple[Degrees, Degrees]:
        """For variables and for checks, each degree in use with its fraction of edges."""
        return by_degree(self.lam), by_degree(self.rho)

    def node_degrees(self) -> tuple[Degrees, Degrees]:
        """For variables and for checks, each degree in use with its fraction of nodes."""
        lam, rho = (side / degrees(side) / integral(side) for side in map(_concrete, self))
        return by_degree(lam), by_degree(rho)


AnyEnsemble = Ensemble | MultiEdge


def degrees(coefficients: Any) -> np.ndarray:
    """The node degree that each coefficient belongs to: 1, 2, 3, ..."""
    return np.arange(1.0, np.shape(coefficients)[-1] + 1)


def integral(coefficients: Any) -> Any:
    """∫₀¹ of an edge-perspective polynomial: the nodes per edge, or one over the mean degree."""
    return (coefficients / degrees(coefficients)).sum(-1)


def rate(e: AnyEnsemble | Protograph) -> Any:
    """The design rate: r = 1 − ∫ρ / ∫λ for a pair, and else the bits less the checks, over the sent bits.

    >>> float(rate(Ensemble.regular(3, 6)))
    0.5
    """
    if isinstance(e, MultiEdge):
        return (e.bits.sum(-1) - e.checks.sum(-1)) / (e.bits * e.kinds.sent).sum(-1)
    if isinstance(e, Protograph):
        return e.rate
    return 1 - integral(e.rho) / integral(e.lam)


def as_pair(e: MultiEdge) -> Ensemble:
    """The pair of a multi-edge ensemble that has one class. The counts may be traced."""

    def side(counts: Any, degree: np.ndarray) -> Any:
        edges = counts @ (np.eye(degree.max())[degree[:, 0] - 1] * degree)
        return edges / edges.sum()

    return Ensemble(side(e.bits, e.kinds.bit_degrees), side(e.checks, e.kinds.check_degrees))


def simplest(e: AnyEnsemble) -> AnyEnsemble:
    """A pair, wherever one describes the same ensemble."""
    return as_pair(e) if isinstance(e, MultiEdge) and e.kinds.is_pair else e


def padded(e: Ensemble, most_var_degree: int = valid.MAX_VAR_DEGREE) -> Ensemble:
    """With zeros up to a power of two on each side, so that most ensembles share a compiled program."""
    valid.model_size(e.lam.size, e.rho.size)
    sizes = [max(16, 1 << (side.size - 1).bit_length()) for side in e]
    sizes[0] = min(sizes[0], most_var_degree)
    return Ensemble._make(np.pad(side, (0, size - side.size)) for side, size in zip(e, sizes, strict=True))


def by_degree(coefficients: Any) -> Degrees:
    """The non-zero coefficients, keyed by node degree."""
    return {i + 1: float(c) for i, c in enumerate(_concrete(coefficients)) if c != 0}


def no_pair(given: Any) -> InputError:
    """The error for a value that should have been an `Ensemble`."""
    message = f"expected an Ensemble, got {type(given).__name__}"
    if isinstance(given, Protograph):
        message += ": give MultiEdge.from_protograph(p.base, p.punctured), or use analyze"
    return InputError(message)


def checked(e: Ensemble) -> Ensemble:
    """A concrete ensemble, validated and normalised, without trailing zeros."""
    if not isinstance(e, Ensemble):
        raise no_pair(e)
    if any(np.ndim(side) != 1 for side in e):
        raise InputError("lam and rho must each be one row of coefficients")
    return Ensemble.from_edge_degrees(*e.edge_degrees())


def checked_any(e: AnyEnsemble) -> AnyEnsemble:
    """A concrete ensemble of either kind, validated and normalised, without its unused degrees or kinds."""
    if not isinstance(e, MultiEdge):
        return checked(e)
    check_counts_of(e)
    return e.used()


def _concrete(coefficients: Any) -> np.ndarray:
    return np.asarray(valid.untraced("the ensemble", coefficients))


def _coefficients(name: str, fractions: Mapping[int, float]) -> Any:
    """A traced fraction keeps its place even if it is 0, since it has a derivative there."""
    if not isinstance(fractions, Mapping) or not fractions:
        raise InputError(f"{name} must map at least one node degree to its fraction")
    shares = stacked((f"{name}'s coefficient for degree {key}" for key in fractions), fractions.values())
    places = [_place(name, key, value) for key, value in fractions.items()]
    total = sum(shares)
    is_whole = abs(total - 1) <= SUM_TOLERANCE + 1e-12
    if valid.is_traced(shares):
        result = shares.__array_namespace__().zeros(max(places) + 1).at[np.array(places)].add(shares)
        return nan_unless(is_whole & (shares.min() >= 0) & (result[0] == 0), result / total)
    if not is_whole:
        raise InputError(f"{name}'s coefficients sum to {total:.6g}, not to 1 (within {SUM_TOLERANCE})")
    result = np.bincount(places, shares)
    # Dividing by a sum that is 1 to rounding would make a stored design differ from its source.
    return result if abs(total - 1) < 1e-14 else result / total


def _place(name: str, degree: Any, share: Any) -> int:
    """The index of a degree's coefficient. A degree whose share is a plain 0 takes no room."""
    if valid.is_traced(share):
        return valid.whole(f"a degree of {name}", degree, 1, MAX_DEGREE) - 1
    if share < 0:
        raise InputError(f"{name} has a negative coefficient, {float(share):g}, for degree {degree}")
    if share > 0 and degree == 1:
        raise InputError(f"{name} has nodes of degree 1, and an ensemble needs degrees of at least 2")
    return valid.whole(f"a degree of {name}", degree, 2, MAX_DEGREE) - 1 if share > 0 else 0
