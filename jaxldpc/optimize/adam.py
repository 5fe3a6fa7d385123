"""The same design problem by optax: Adam on an augmented Lagrangian, wholly inside jit and vmap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.model.logits import Logits, from_logits
from jaxldpc.optimize.batch import over_starts
from jaxldpc.optimize.program import GAP, JUMPS, LOG_P, RATE, Program, Rows
from jaxldpc.optimize.starts import Starts

STEPS, LOGGED = 1000, 50
LEARNING_RATE = 0.25
STIFFNESS, DUAL_STEP = 1.0, 0.1


class _State(NamedTuple):
    logits: Logits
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
        self, x: Array, n: Array, epsilon: Array, cap: Array, sign: Array, limit: Array, required: Array
    ) -> tuple[Array, Array]:
        """The best coefficients that met the requirements, else the last; and F along the way."""
        allowed = Logits(x[1 : self.rows.layout.var_degree] > 0, x[self.rows.layout.var_degree + 1 :] > 0)

        def ensemble(logits: Logits) -> Ensemble:
            e = from_logits(
                Logits._make(jnp.where(a, z, -jnp.inf) for a, z in zip(allowed, logits, strict=True))
            )
            lam = e.lam.at[1].set(0.0) + np.eye(e.lam.size)[1] * e.lam[1] * cap / (cap + (1 - cap) * e.lam[1])
            rest = (1 - lam[1]) / jnp.maximum(lam[2:].sum(), 1e-300)
            return Ensemble(jnp.where(np.arange(lam.size) > 1, lam * rest, lam), e.rho)

        def in_epsilon(row: Array) -> Array:
            """log P is about −z²/2 and z grows with √n, so this makes its row as steep as the rate's."""
            return row.at[LOG_P].set(-jnp.sqrt((1 - 2 * jnp.minimum(row[LOG_P], 0.0)) / n))

        def loss(logits: Logits, prices: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            e = ensemble(logits)
            value = jnp.concatenate([jnp.ravel(part(e, n, epsilon)) for part in self.rows.parts()[:-1]])
            excess = sign * in_epsilon(value) - in_epsilon(limit)
            gap = value[GAP] - jax.lax.stop_gradient(value[GAP])
            excess = excess.at[LOG_P].add(jnp.where(value[LOG_P] > -1, gap, 0.0))
            pull = required * jnp.maximum(prices + STIFFNESS * jnp.sqrt(n) * (excess + 1e-7), 0.0)
            pull = jax.lax.stop_gradient(pull)
            return excess[self.objective] + pull @ excess, (value, pull, jnp.concatenate(e))

        schedule = optax.cosine_decay_schedule(LEARNING_RATE, STEPS, alpha=0.01)
        optimiser = optax.chain(
            optax.zero_nans(), optax.clip_by_global_norm(0.05), optax.adam(schedule, b1=0.85, b2=0.95)
        )

        def step(state: _State, _: None) -> tuple[_State, Array]:
            gradient, (value, pull, coefficients) = jax.grad(loss, has_aux=True)(state.logits, state.prices)
            met = jnp.all((sign * value <= limit) | (required == 0))
            score = jnp.where(met, (sign * value)[self.objective], jnp.inf)
            better = score <= state.best_score
            updates, adam = optimiser.update(gradient, state.adam)
            return _State(
                logits=optax.apply_updates(state.logits, updates),
                adam=adam,
                prices=jnp.minimum(state.prices + DUAL_STEP * (pull - state.prices), 10.0),
                best=jnp.where(better, coefficients, state.best),
                best_score=jnp.where(better, score, state.best_score),
            ), value[: RATE + 1]

        logits = Logits._make(jnp.log(jnp.maximum(side[1:], 1e-9)) for side in self.rows.layout.ensemble(x))
        first = _State(logits, optimiser.init(logits), jnp.zeros_like(limit), x, jnp.asarray(jnp.inf))
        last, values = jax.lax.scan(step, first, length=STEPS)
        return last.best, values[:: STEPS // LOGGED]


def descend(program: Program, x: np.ndarray, report: Callable[[float], None]) -> Starts:
    """Run every start for a fixed number of steps."""
    rows, problem = program.rows, program.problem
    per_row = (array[:-JUMPS] for array in (program.sign, program.limit, program.required))
    best, values = over_starts(
        _Descent(rows, program.objective),
        program.space.dense(x),
        *(problem.n, problem.epsilon, problem.max_lambda2 or 1.0, *per_row),
        storable=rows.storable,
        report=report,
    )
    starts = Starts(program, best[:, program.space.columns])
    starts.initial = x
    everyone = np.arange(len(x))
    for value in (*values.swapaxes(0, 1), starts.point.value):
        starts.record(everyone, "optax", value)
    return starts
