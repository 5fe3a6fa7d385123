"""The same design problem by optax: Adam on an augmented Lagrangian, wholly inside jit and vmap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxldpc.model.logits import Logits, from_logits, to_logits
from jaxldpc.optimize.bases import BaseLayout
from jaxldpc.optimize.program import GAP, JUMPS, LOG_P, RATE, Program, Rows, Starts
from jaxldpc.values.pair import Ensemble
from jaxldpc.values.protograph import Protograph

LOGGED = 50
STIFFNESS, DUAL_STEP = 1.0, 0.1


class _PairChart:
    """How logits stand for a layout's ensembles, and how long Adam works on them."""

    steps, learning_rate, last_share = 1000, 0.25, 0.01
    keeps_best = True
    """Whether the result is the best point that met the requirements, and not the last."""

    def __init__(self, layout: Any, x: Array, is_free: Array, cap: Array) -> None:
        self.layout, self.x, self.is_free, self.cap = layout, x, is_free, cap

    def logits(self) -> Any:
        return Logits._make(jnp.log(jnp.maximum(side[1:], 1e-9)) for side in self.layout.ensemble(self.x))

    def ensemble(self, logits: Any) -> Any:
        """Without the degrees that are not allowed, and under the cap on degree 2."""
        x, cap, top = self.x, self.cap, self.layout.var_degree
        allowed = x[1:top] > 0, x[top + 1 :] > 0
        e = from_logits(Logits._make(jnp.where(a, z, -jnp.inf) for a, z in zip(allowed, logits, strict=True)))
        lam = e.lam.at[1].set(0.0) + np.eye(e.lam.size)[1] * e.lam[1] * cap / (cap + (1 - cap) * e.lam[1])
        rest = (1 - lam[1]) / jnp.maximum(lam[2:].sum(), 1e-300)
        return Ensemble(jnp.where(np.arange(lam.size) > 1, lam * rest, lam), e.rho)

    def scaled(self, log_p: Array, n: Array) -> Array:
        """log P is about −z²/2 and z grows with √n, so this makes its row as steep as the rate's."""
        return -jnp.sqrt((1 - 2 * jnp.minimum(log_p, 0.0)) / n)


class _BaseChart(_PairChart):
    """A gradient is dear, so the runs are short. Rounding meets the limits exactly afterwards."""

    steps, learning_rate, last_share, keeps_best = 50, 0.5, 0.3, False
    _FLOOR, _WEIGHT = 0.02, 0.01

    def logits(self) -> Any:
        return to_logits(self.layout.ensemble(self.x), self._FLOOR, max_cell=1)

    def ensemble(self, logits: Any) -> Protograph:
        return self.layout.ensemble(jnp.where(self.is_free, from_logits(logits).base.ravel(), self.x))

    def scaled(self, log_p: Array, n: Array) -> Array:
        """This holds a limit to within a small part of an edge."""
        return self._WEIGHT * jnp.sqrt(n) * log_p


class _AdamState(NamedTuple):
    logits: Any
    adam: optax.OptState
    prices: Array
    best: Array
    best_score: Array


@dataclass(frozen=True)
class _Descent:
    """One start's whole run."""

    rows: Rows
    objective: int

    def __call__(
        self, start: Array, n: Array, level: Array, cap: Array, sign: Array, limit: Array, required: Array
    ) -> tuple[Array, Array]:
        """The best coefficients that met the requirements, else the last; and F along the way."""
        x, layout = start[0], self.rows.layout
        chart = (_BaseChart if isinstance(layout, BaseLayout) else _PairChart)(layout, x, start[1] > 0, cap)

        def scaled(row: Array) -> Array:
            return row.at[LOG_P].set(chart.scaled(row[LOG_P], n))

        def loss(logits: Any, prices: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            e = chart.ensemble(logits)
            value = jnp.concatenate([jnp.ravel(part(e, n, level)) for part in self.rows.parts()[:-1]])
            excess = sign * scaled(value) - scaled(limit)
            gap = value[GAP] - jax.lax.stop_gradient(value[GAP])
            excess = excess.at[LOG_P].add(jnp.where(value[LOG_P] > -1, gap, 0.0))
            pull = required * jnp.maximum(prices + STIFFNESS * jnp.sqrt(n) * (excess + 1e-7), 0.0)
            pull = jax.lax.stop_gradient(pull)
            return excess[self.objective] + pull @ excess, (value, pull, ravel_pytree(e)[0])

        schedule = optax.cosine_decay_schedule(chart.learning_rate, chart.steps, alpha=chart.last_share)
        optimiser = optax.chain(
            optax.zero_nans(), optax.clip_by_global_norm(0.05), optax.adam(schedule, b1=0.85, b2=0.95)
        )

        def step(state: _AdamState, _: None) -> tuple[_AdamState, Array]:
            gradient, (value, pull, coefficients) = jax.grad(loss, has_aux=True)(state.logits, state.prices)
            met = jnp.all((sign * value <= limit) | (required == 0))
            score = jnp.where(met & chart.keeps_best, (sign * value)[self.objective], jnp.inf)
            better = score <= state.best_score
            updates, adam = optimiser.update(gradient, state.adam)
            return _AdamState(
                logits=optax.apply_updates(state.logits, updates),
                adam=adam,
                prices=jnp.minimum(state.prices + DUAL_STEP * (pull - state.prices), 10.0),
                best=jnp.where(better, coefficients, state.best),
                best_score=jnp.where(better, score, state.best_score),
            ), value[: RATE + 1]

        logits = chart.logits()
        first = _AdamState(logits, optimiser.init(logits), jnp.zeros_like(limit), x, jnp.asarray(jnp.inf))
        last, values = jax.lax.scan(step, first, length=chart.steps)
        return last.best, values[:: chart.steps // LOGGED]


def advance(starts: Starts, program: Program, i: np.ndarray, report: Callable[[float], None]) -> None:
    """Run the starts ``i`` from where they are, for a fixed number of steps."""
    x, space = starts.point.x.copy(), program.space
    best, values = program.over_starts(
        _Descent(program.rows, program.objective),
        np.stack([space.dense(x[i]), space.dense(space.is_free(x[i]))], 1),
        program.requirement.limits.max_lambda2 or 1.0,
        *(array[:-JUMPS] for array in (program.sign, program.limit, program.required)),
        report=report,
    )
    x[i] = best[:, space.columns]
    starts.first_feasible[i] = np.nan  # it is to be the best point
    starts.place(program, x)
    for value in (*values.swapaxes(0, 1), starts.point.value[i]):
        starts.record(i, "optax", value)
