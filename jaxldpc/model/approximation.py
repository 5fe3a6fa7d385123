"""The complete approximation of the erasure probability: waterfall plus floor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.model import inputs, transforms
from jaxldpc.model.erasure import passage, scaling
from jaxldpc.model.erasure.critical import birth_margins
from jaxldpc.model.erasure.floor import floor_terms
from jaxldpc.model.logs import log_sum
from jaxldpc.model.multi_edge import passage as multi_edge
from jaxldpc.model.properties import growth
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble

_LOG_PARTS: dict[str, Callable[..., tuple[Array, Array]]] = {
    "scaling": scaling.log_parts,
    "first-passage": passage.log_parts,
}


class ErasureParts(NamedTuple):
    """An erasure probability and its two causes, each capped at 1.

    >>> round(float(erasure_parts(Ensemble.regular(3, 6), 1024, 0.36).total), 6)
    0.005562
    """

    total: Array
    waterfall: Array
    floor: Array


@dataclass(frozen=True)
class Model:
    """A model with its static options, as a hashable function of (e, n, ε). It checks nothing."""

    name: str
    metric: str
    s_min: int
    s_max: int
    excess: int | None = None
    """A surrogate leaves out stopping sets with more edges to spare, and a multi-edge floor's exact terms."""
    storable = True

    @classmethod
    def of(cls, name: str, metric: str, s_min: int, s_max: int | None = None) -> "Model":
        """Validate the options."""
        s_min = inputs.static("s_min", s_min, 1, valid.MAX_S_MIN)
        s_max = s_min + valid.FLOOR_SIZES if s_max is None else s_max
        return cls(
            str(valid.choice("model", name, _LOG_PARTS)),
            valid.choice("metric", metric, valid.METRICS),
            s_min,
            inputs.static("s_max", s_max, s_min + 1, valid.MAX_S_MAX),
        )

    def log_parts(self, e: AnyEnsemble, n: Array, epsilon: Array) -> tuple[Array, Array]:
        """The logarithms of the waterfall and the floor."""
        if isinstance(e, MultiEdge):
            sizes = range(self.s_min, self.s_max + 1)
            return multi_edge.log_parts(e, n, epsilon, self.name, self.metric, sizes, self.excess is None)
        e = inputs.normalised(e)
        terms = floor_terms(e, n, epsilon, self.s_min, self.s_max, self.excess)
        return _LOG_PARTS[self.name](e, n, epsilon, terms, self.metric)

    def surrogate(self, var_degree: int) -> "Model":
        """A cheaper model, equal to this one unless stopping sets of high-degree bits matter."""
        excess = 3 * self.s_max // 2 + var_degree
        return replace(self, excess=excess) if excess < (var_degree - 2) * self.s_max else self

    def __call__(self, e: AnyEnsemble, n: Array, epsilon: Array) -> Array:
        """log P with no cap and no stability rule, so that it has a slope wherever it can."""
        return log_sum(jnp.stack(self.log_parts(e, n, epsilon)))

    def reported(self, e: AnyEnsemble, n: Array, epsilon: Array) -> ErasureParts:
        """The logarithms as users see them: capped, and with P = 1 past the stability limit."""
        parts = jnp.stack(self.log_parts(e, n, epsilon))
        unstable = growth(e, epsilon) >= 1
        total = jnp.where(unstable, 0.0, log_sum(parts))
        return ErasureParts._make(jnp.where(log > 0, 0.0, log) for log in (total, *parts))

    def jumps(self, e: AnyEnsemble, count: int) -> Array:
        """Distances, all positive, to the nearest places where the model is discontinuous."""
        if self.name == "scaling" and isinstance(e, Ensemble):
            return birth_margins(inputs.normalised(e), count)
        return jnp.ones(count)


def log_erasure_probability(
    e: AnyEnsemble,
    n: ArrayLike,
    epsilon: ArrayLike,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
    *,
    s_max: int | None = None,
) -> Array:
    """The natural logarithm of `erasure_probability`, accurate far below float64's range.

    >>> round(float(log_erasure_probability(Ensemble.regular(3, 6), 1024, 0.36)), 3)
    -5.192
    """
    return _logs(*_arguments(e, n, epsilon, Model.of(model, metric, s_min, s_max))).total


def erasure_probability(
    e: AnyEnsemble,
    n: ArrayLike,
    epsilon: ArrayLike,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
    *,
    s_max: int | None = None,
) -> Array:
    """P = waterfall + floor, capped at 1, for length ``n`` and channel erasure probability ``epsilon``.

    By the scaling law, summed over the critical points and over the minimal stopping sets of s bits,

        P = Σ Q(√n·(ε* − β·n^(−2/3) − ε)/α) + 1 − exp(−Σ Ãₛ·εˢ)

    ``e`` is an `Ensemble` or a `MultiEdge`, and ``n`` counts the bits that are sent.
    It is differentiable in ``e``, ``n`` and ``epsilon``; the last two broadcast. The rest are static.
    The result is 1 once ε·λ′(0)·ρ′(1) ≥ 1, and NaN if the critical points overflow their slots.

    Args:
        s_min: Failures of fewer bits are not counted.
        metric: "block" or "bit".
        model: "scaling", the paper's law, or "first-passage", which is closer to simulation and has no jumps.
        s_max: The largest stopping set in the floor; ``s_min + 24`` by default.

    >>> round(float(erasure_probability(Ensemble.regular(3, 6), 1024, 0.36)), 6)
    0.005562
    """
    return jnp.exp(log_erasure_probability(e, n, epsilon, s_min, metric, model, s_max=s_max))


def erasure_parts(
    e: AnyEnsemble,
    n: ArrayLike,
    epsilon: ArrayLike,
    s_min: int = 1,
    metric: str = "block",
    model: str = "scaling",
    *,
    s_max: int | None = None,
) -> ErasureParts:
    """`erasure_probability` together with its waterfall and its floor. The arguments are the same.

    >>> parts = erasure_parts(Ensemble.regular(3, 6), 1024, 0.36)
    >>> round(float(parts.waterfall), 5), round(float(parts.floor), 5)
    (0.00015, 0.00541)
    """
    logs = _logs(*_arguments(e, n, epsilon, Model.of(model, metric, s_min, s_max)))
    return ErasureParts._make(jnp.exp(log) for log in logs)


def _arguments(e: AnyEnsemble, n: ArrayLike, epsilon: ArrayLike, model: Model) -> tuple[Any, ...]:
    return inputs.any_ensemble(e, model.s_max), inputs.length(n), inputs.unit("epsilon", epsilon), model


@partial(transforms.jit, static_argnums=3)
def _logs(e: AnyEnsemble, n: Array, epsilon: Array, model: Model) -> ErasureParts:
    return transforms.broadcast(model.reported, e, n, epsilon)
