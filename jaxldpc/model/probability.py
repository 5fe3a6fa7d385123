"""The probability that a frame fails at a finite length, on any channel.

There are three models. On erasures it is a waterfall plus a floor, from `erasure` or `multi_edge`. On a noisy
channel it is a pair's waterfall, from `symmetric_waterfall`. Under a given decoder it is `protograph`'s.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, symmetric_waterfall
from jaxldpc.model.erasure.density import birth_margins, cycle_growth, stability_limit
from jaxldpc.model.erasure.floor import floor_terms
from jaxldpc.model.erasure.waterfall import passage_parts, scaling_parts
from jaxldpc.model.multi_edge import waterfall as multi_edge
from jaxldpc.model.numerics import log_sum
from jaxldpc.model.properties import critical_points, growth, threshold
from jaxldpc.model.protograph import frames
from jaxldpc.model.symmetric_density import FINE_LEVELS, LlrGrid
from jaxldpc.values.channels import Channel, Erasure
from jaxldpc.values.decoders import Decoder
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble
from jaxldpc.values.protograph import Protograph

_LOG_PARTS: dict[str, Callable[..., tuple[Array, Array]]] = {
    "scaling": scaling_parts,
    "first-passage": passage_parts,
}
LEAST_FAILURE = 31
"""On a noisy channel, a failure with fewer wrong bits belongs to the floor."""


class ErasureParts(NamedTuple):
    """An erasure probability and its two causes, each capped at 1.

    >>> round(float(erasure_parts(Ensemble.regular(3, 6), 1024, 0.36).total), 6)
    0.005562
    """

    total: Array
    waterfall: Array
    floor: Array


class ScalingParameters(NamedTuple):
    """P ≈ Q(√n·(threshold − β·n^(−2/3) − noise)/α) near the threshold, all in the channel's own unit.

    >>> round(float(scaling_parameters(Ensemble.regular(3, 6), "erasure").alpha), 4)
    0.5604
    """

    threshold: Array
    alpha: Array
    beta: Array


@dataclass(frozen=True)
class Model:
    """An erasure model with its static options, as a hashable function of (e, n, ε). It checks nothing."""

    name: str
    metric: str
    s_min: int
    s_max: int
    excess: int | None = None
    """Set in a surrogate, whose floor leaves out the sets of s bits with over 2s + ``excess`` edges."""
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
    return _checked_logs(e, n, epsilon, Model.of(model, metric, s_min, s_max)).total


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
    logs = _checked_logs(e, n, epsilon, Model.of(model, metric, s_min, s_max))
    return ErasureParts._make(jnp.exp(log) for log in logs)


def log_error_probability(
    e: Ensemble | Protograph,
    n: ArrayLike,
    noise: ArrayLike,
    channel: str | Channel = "awgn",
    decoder: str | Decoder | None = None,
    count: str = "all",
) -> Array:
    """The natural logarithm of `error_probability`, whose arguments it takes.

    >>> round(float(log_error_probability(Ensemble.regular(3, 6), 1000, 0.8)), 2)
    -4.28
    """
    channel = inputs.channel(channel)
    if decoder is not None or isinstance(e, Protograph):
        return frames.frame_logs(e, n, noise, channel, decoder or "sum-product", count).predicted
    if valid.choice("count", count, valid.COUNTS) != "all":
        raise InputError(f'count="{count}" needs a decoder: without one a failure is over 30 wrong bits')
    if isinstance(channel, Erasure):
        return log_erasure_probability(e, n, noise)
    return _log_waterfall(inputs.any_ensemble(e), channel, inputs.length(n), inputs.noise(channel, noise))


def error_probability(
    e: Ensemble | Protograph,
    n: ArrayLike,
    noise: ArrayLike,
    channel: str | Channel = "awgn",
    decoder: str | Decoder | None = None,
    count: str = "all",
) -> Array:
    """The frame error rate: the chance that a frame of ``n`` sent bits is decoded wrongly.

    With a ``decoder``, the model follows that decoder's density evolution, and adds the low-weight codewords
    that every lift has. Trapping sets are left out. A `Protograph`'s decoder is 100 iterations of sum-product
    by default. A pair has no layers, so its schedule is taken to be flooding. The result is NaN in three
    cases: it would be under 1e-17·n; the channel corrupts less than about one bit of a frame; or saturation
    in fixed point makes a better channel fail more often.

    For a pair with no decoder, it is the chance that sum-product with unlimited iterations leaves over 30
    bits wrong, with no error floor. That never falls as the noise rises, and is 1 past the stability limit.
    With b(s) the margin, in standard deviations, at density evolution's fixed point of size s, and dθ a
    multiple of −d log s,

        P = Q(b at the largest s) + ∫ max(0, b/2·dθ − db)·φ(b)

    It is differentiable in ``e``, the decoder's leaves, a `Channel`'s own parameters, ``n`` and ``noise``.
    The last two broadcast.

    Args:
        noise: σ, or the channel's own noise: the crossover probability for "bsc", and ε for "erasure".
        count: With a decoder, "information" counts only errors in the first k columns. If the other
            columns are dependent in every lift, the first k cannot be the information, and all bits count.

    >>> round(float(error_probability(Ensemble.regular(3, 6), 1000, 0.8)), 3)
    0.014
    """
    return jnp.exp(log_error_probability(e, n, noise, channel, decoder, count))


def scaling_parameters(e: Ensemble, channel: str | Channel = "awgn") -> ScalingParameters:
    """The threshold, and α and β at the critical point of least noise.

    The unit is σ for "awgn", the crossover probability for "bsc", and ε for "erasure". Where the stability
    limit sets the threshold, α and β do not describe it.

    >>> [round(float(value), 4) for value in scaling_parameters(Ensemble.regular(3, 6), "erasure")]
    [0.4294, 0.5604, 0.6169]
    """
    channel = inputs.channel(channel)
    if isinstance(channel, Erasure):
        points = critical_points(e)
        return ScalingParameters(threshold(e), points.alpha[0], points.beta[0])
    return _scaling(inputs.any_ensemble(e), channel)


def log_waterfall_of(e: AnyEnsemble, channel: Channel) -> Callable[[Array, Array], Array]:
    """A pair's log P as a cheap function of n and the noise: the costly fixed points are found once."""
    e = _normalised_pair(e)
    fixed = symmetric_waterfall.curve(e, channel, LlrGrid())

    def log_probability(n: Array, noise: Array) -> Array:
        log_p = symmetric_waterfall.log_waterfall(fixed, n, channel.quality(noise))
        return jnp.where((noisy_growth(e, channel, noise) >= 1) | (log_p > 0), 0.0, log_p)

    return log_probability


def noisy_growth(e: Ensemble, channel: Channel, noise: Array) -> Array:
    """B·λ′(0)·ρ′(1), where B is the channel's Bhattacharyya parameter. Decoding is stable below 1."""
    return channel.bhattacharyya(noise) * cycle_growth(e)


def _checked_logs(e: AnyEnsemble, n: ArrayLike, epsilon: ArrayLike, model: Model) -> ErasureParts:
    e = inputs.any_ensemble(e, model.s_max)
    return _erasure_logs(e, inputs.length(n), inputs.unit("epsilon", epsilon), model=model)


@inputs.vectorised("n", "epsilon")
def _erasure_logs(e: AnyEnsemble, n: Array, epsilon: Array, *, model: Model) -> ErasureParts:
    return model.reported(e, n, epsilon)


@inputs.vectorised()
def _scaling(e: AnyEnsemble, channel: Channel) -> ScalingParameters:
    e = _normalised_pair(e)
    noise, alpha, beta = symmetric_waterfall.scaling(e, channel, LlrGrid(FINE_LEVELS))
    return ScalingParameters(jnp.minimum(noise, channel.noise_at(stability_limit(e))), alpha, beta)


@inputs.vectorised("n", "noise")
def _log_waterfall(e: AnyEnsemble, channel: Channel, n: Array, noise: Array) -> Array:
    return log_waterfall_of(e, channel)(n, noise)


def _normalised_pair(e: AnyEnsemble) -> Ensemble:
    if isinstance(e, MultiEdge):
        raise InputError(
            "on a noisy channel a multi-edge ensemble has a threshold, but no waterfall model: a Protograph "
            "has one"
        )
    return inputs.normalised(e)
