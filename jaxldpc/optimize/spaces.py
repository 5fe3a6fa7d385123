"""The ensembles that an optimiser may choose from, as a vector x ≥ 0 under linear equalities.

A space's `layout` turns coefficients into an ensemble under JAX. It is hashable, and problems with equal
layouts share their compiled code.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.model import inputs
from jaxldpc.model.erasure import density
from jaxldpc.model.erasure.density import gain
from jaxldpc.model.multi_edge.density import Sides, log_unopened
from jaxldpc.model.multi_edge.waterfall import gains
from jaxldpc.model.objectives import LEAST_RATE, Surrogate
from jaxldpc.model.probability import noisy_growth
from jaxldpc.model.properties import growth
from jaxldpc.predict import predictor_for
from jaxldpc.values.limits import Limits
from jaxldpc.values.multi_edge import Kinds, MultiEdge
from jaxldpc.values.pair import Ensemble, rate
from jaxldpc.values.requirement import Requirement

NEGLIGIBLE = 1e-12
"""A smaller coefficient is rounding error."""
MOST_NOISY_GROWTH = 0.7
"""The noisy model has no floor, so this cap on B·λ′(0)·ρ′(1) keeps a design away from a high one."""
_SHARPNESS = 30
_GAIN_SHARES = np.linspace(0.1, 0.9, 8) ** 2
_EDGES_A_UNIT = 4.0
"""A multi-edge coefficient counts edges, in units that make each side's add up to about 1."""
_OPENING_SHARE, _OPENING_BITS = 0.1, 40.0
"""The first iteration must recover about the fewer of this share, and this many, of the punctured bits."""
_PROJECTIONS = 60


class SpaceLayout:
    """The rows of a program that depend on the kind of ensemble. By default none of them binds."""

    def ensemble(self, coefficients: Any) -> Any:
        raise NotImplementedError

    def gap(self, e: Any, n: Array, level: Array) -> Array:
        """A slope for where P has none. A surrogate, and a decoder with few iterations, have their own."""
        return jnp.zeros(())

    def instability(self, e: Any, n: Array, level: Array) -> Array:
        """It is kept below 0. A protograph's floor takes the place of this limit."""
        return -jnp.ones(())

    def limits(self, e: Any) -> Array:
        """Each is kept at or below 0."""
        return jnp.zeros(0)


@dataclass(frozen=True)
class PairLayout(SpaceLayout):
    """lam and rho end to end."""

    var_degree: int
    check_degree: int

    def ensemble(self, coefficients: Array) -> Ensemble:
        return inputs.normalised(Ensemble(coefficients[: self.var_degree], coefficients[self.var_degree :]))


@dataclass(frozen=True)
class PeeledLayout(PairLayout):
    def gap(self, e: Ensemble, n: Array, epsilon: Array) -> Array:
        return _gap(epsilon, gain(e, jnp.asarray(density.grid(e)[::4]), 0)[0])

    def instability(self, e: Ensemble, n: Array, epsilon: Array) -> Array:
        return growth(e, epsilon) - 1


@dataclass(frozen=True)
class NoisyLayout(PairLayout):
    model: Surrogate

    def instability(self, e: Ensemble, n: Array, level: Array) -> Array:
        channel = self.model.channel
        excess = noisy_growth(e, channel, self.model.noise(e, level)) - MOST_NOISY_GROWTH
        if channel.unit(self.model.unit).needs_rate:
            return jnp.maximum(excess, LEAST_RATE - rate(e))
        return excess


@dataclass(frozen=True)
class MultiEdgeLayout(SpaceLayout):
    """The counts of the bits and of the checks, end to end."""

    kinds: Kinds

    def ensemble(self, coefficients: Array) -> MultiEdge:
        """No count is quite 0, so that a class that has emptied keeps its slopes."""
        bits, checks = jnp.split(coefficients + NEGLIGIBLE, [len(self.kinds.bits)])
        return MultiEdge(bits, checks, {self.kinds: None})

    def gap(self, e: MultiEdge, n: Array, epsilon: Array) -> Array:
        s = Sides.of(e)
        return _gap(epsilon, gains(s, s.columns * _GAIN_SHARES)[0])

    def instability(self, e: MultiEdge, n: Array, epsilon: Array) -> Array:
        """Negative if decoding ends stably and starts surely. The model misses a start that dies out."""
        s = Sides.of(e)
        hidden = s.bits.counts * ~s.sent + NEGLIGIBLE
        opened = -jnp.expm1(log_unopened(s, epsilon, 1)) @ hidden / hidden.sum()
        needed = 1 / (1 / _OPENING_SHARE + n * hidden.sum() / _OPENING_BITS)
        return jnp.maximum(growth(e, epsilon) - 1, 1 - opened / needed if self.kinds.punctured else -1.0)


def _gap(epsilon: Array, gains: Array) -> Array:
    """A smooth log(ε/threshold), from 1/ε at some of density evolution's fixed points."""
    return jnp.log(epsilon) + jax.nn.logsumexp(_SHARPNESS * jnp.log(gains + 1e-12)) / _SHARPNESS


class Effort(NamedTuple):
    """What the cost of a step in a space affords."""

    lp_steps: int
    finalists: int | None
    """Only this many starts go on after the first third of the LP steps."""
    candidates: int
    """The starts that take Newton steps."""
    newton_steps: int
    margin: float
    """LP steps aim this far under the target's log. Steps that are cut short must land inside it."""
    newton_margin: float = 1e-7
    cpu_lanes: int = 8
    """Starts in one vmap. A dear model has few, since only its finalists go on."""


class Space:
    """``sides``·x is constant and x ≤ ``upper``. The layout's coefficients at ``columns`` are ``unit``·x."""

    layout: SpaceLayout
    size: int
    columns: np.ndarray
    unit: np.ndarray
    sides: np.ndarray
    upper: np.ndarray
    effort: Effort
    limit_count = 0
    """The number of the layout's ``limits``."""

    def is_free(self, x: np.ndarray) -> np.ndarray:
        """Which coefficients a step may change."""
        return np.ones(x.shape, bool)

    def dense(self, x: np.ndarray) -> np.ndarray:
        """The layout's coefficients, with zeros at those not allowed."""
        coefficients = np.zeros((*x.shape[:-1], self.size))
        coefficients[..., self.columns] = x * self.unit
        return coefficients

    def ensemble(self, x: np.ndarray) -> Any:
        raise NotImplementedError

    def tidy(self, x: np.ndarray) -> np.ndarray:
        """Rescale the coefficients that are in use until they meet the equalities."""
        raise NotImplementedError

    def random_starts(self, count: int, seed: int) -> np.ndarray:
        """Uniform coefficients, normalised. More starts extend the list and leave its head as it was."""
        return self._start(np.random.default_rng(seed).uniform(1e-6, 1, size=(count, self.columns.size)))

    def _start(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class PairSpace(Space):
    """The fractions of edges at the degrees allowed, on two simplices."""

    layout: PairLayout
    effort = Effort(lp_steps=100, finalists=None, candidates=16, newton_steps=60, margin=1e-4, cpu_lanes=16)

    def __init__(self, limits: Limits) -> None:
        self.layout, self.size = PeeledLayout(*limits.max_degrees), sum(limits.max_degrees)
        top, variables = (
            limits.max_degrees[0],
            [d for d in limits.var_degrees if d > 2 or limits.max_lambda2 != 0],
        )
        self.columns = np.concatenate([variables, top + np.array(limits.check_degrees)]) - 1
        self.unit = np.ones(self.columns.size)
        self.sides = np.stack([self.columns < top, self.columns >= top]).astype(float)
        self.upper = np.where(self.columns == 1, limits.max_lambda2 or 1.0, 1.0)

    def ensemble(self, x: np.ndarray) -> Ensemble:
        return Ensemble(*np.split(self.dense(x), [self.layout.var_degree], axis=-1))

    def tidy(self, x: np.ndarray) -> np.ndarray:
        x = np.clip(np.where(x < NEGLIGIBLE, 0.0, x), 0.0, self.upper)
        free = np.where((x == self.upper) & (self.upper < 1), 0.0, x)
        share = (1 - (x - free) @ self.sides.T) / (free @ self.sides.T)
        return np.minimum(x - free + free * (share @ self.sides), self.upper)

    def _start(self, x: np.ndarray) -> np.ndarray:
        return self.tidy(x / (x @ self.sides.T @ self.sides))


class NoisySpace(PairSpace):
    """Pairs for a noisy channel, or for a given decoder."""

    effort = Effort(lp_steps=54, finalists=8, candidates=2, newton_steps=10, margin=0.05, newton_margin=0.02)

    def __init__(self, limits: Limits, surrogate: Surrogate) -> None:
        super().__init__(limits)
        self.layout = NoisyLayout(*limits.max_degrees, surrogate)

    def _start(self, x: np.ndarray) -> np.ndarray:
        """Leaning to light bits and heavy checks, since a rate below 0 has no Eb/N0."""
        top = self.layout.var_degree
        lean = np.where(self.columns < top, (self.columns + 1.0) ** -2, (self.columns + 1.0 - top) ** 4)
        return super()._start(x * lean)


class MultiEdgeSpace(Space):
    """The edges on each kind of node, with one sent bit in all and with each class's two sides equal."""

    layout: MultiEdgeLayout
    effort = Effort(lp_steps=70, finalists=8, candidates=2, newton_steps=10, margin=0.05)

    def __init__(self, kinds: Kinds) -> None:
        self.layout = MultiEdgeLayout(kinds)
        sockets = np.vstack([kinds.bit_degrees, -kinds.check_degrees])
        self.size = len(sockets)
        self.columns = np.arange(self.size)
        self.unit = _EDGES_A_UNIT / np.abs(sockets).sum(1)
        sent = np.pad(kinds.sent, (0, len(kinds.checks)))
        self.sides = np.vstack([sent, sockets.T]) * self.unit
        self.upper = np.full(self.size, np.inf)

    def ensemble(self, x: np.ndarray) -> MultiEdge:
        kinds = self.layout.kinds
        bits, checks = np.split(self.dense(x), [len(kinds.bits)], axis=-1)
        return MultiEdge(bits, checks, {kinds: None})

    def tidy(self, x: np.ndarray) -> np.ndarray:
        """Newton's method for the nearest point in relative entropy, which keeps zeros and signs."""
        x, wanted = np.where(x < NEGLIGIBLE, 0.0, x), np.eye(len(self.sides))[0]
        for _ in range(_PROJECTIONS):
            miss = wanted - x @ self.sides.T
            if not np.abs(miss).max() > 1e-14:
                break
            curvature = (self.sides * x[..., None, :]) @ self.sides.T
            prices = np.einsum("...ij,...j->...i", np.linalg.pinv(curvature, hermitian=True), miss)
            x = x * np.exp(np.clip(prices @ self.sides, -1, 1))
        return np.where(x < NEGLIGIBLE, 0.0, x)

    def _start(self, x: np.ndarray) -> np.ndarray:
        """Few bits are punctured at first, so that peeling can recover them."""
        kinds = self.layout.kinds
        x[:, kinds.punctured] /= max(len(kinds.punctured), 1)
        bits, checks = np.split(x, [len(kinds.bits)], axis=1)
        return self.tidy(np.hstack([side / side.sum(1, keepdims=True) for side in (bits, checks)]))


def space_for(requirement: Requirement) -> Space:
    """Of pairs or of multi-edge ensembles. A protograph's depends on its rate, and is a `BaseSpace`."""
    link, limits = requirement.link, requirement.limits
    if limits.kinds is not None:
        return MultiEdgeSpace(limits.kinds)
    return PairSpace(limits) if link.is_peeled else NoisySpace(limits, predictor_for(link).surrogate(limits))
