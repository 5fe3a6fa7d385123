"""Two other ways to solve a design problem on jaxldpc's own model, one start at a time."""

import warnings
from functools import lru_cache, partial

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxldpc as jl


def _log_p(x: jax.Array, n: float, epsilon: float, l_max: int, s_min: int) -> jax.Array:
    e = jl.Ensemble(jnp.append(0.0, x[: l_max - 1]), jnp.append(0.0, x[l_max - 1 :]))
    return jnp.maximum(
        jl.log_erasure_probability(e, n, epsilon, s_min), -1e3
    )  # it is −inf where nothing fails


_value = jax.jit(_log_p, static_argnums=(3, 4))
_value_and_gradient = jax.jit(jax.value_and_grad(_log_p), static_argnums=(3, 4))


class Baseline:
    """Each method returns the rate that it ends on, or −inf if the target is not met there."""

    def __init__(self, n: int, epsilon: float, target: float, l_max: int, r_max: int, s_min: int) -> None:
        self.value = partial(_value, n=float(n), epsilon=epsilon, l_max=l_max, s_min=s_min)
        gradient = partial(_value_and_gradient, n=float(n), epsilon=epsilon, l_max=l_max, s_min=s_min)
        self._both = lru_cache(1)(lambda data: jax.tree.map(np.asarray, gradient(np.frombuffer(data))))
        self.limit = np.log(target)
        degree = np.append(np.arange(2, l_max + 1), np.arange(2, r_max + 1))
        is_lambda = np.arange(degree.size) < l_max - 1
        self.sides = np.stack([is_lambda, ~is_lambda]).astype(float)
        self.nodes = self.sides / degree

    def random_start(self, rng: np.random.Generator) -> np.ndarray:
        return self._normalise(rng.uniform(size=self.sides.shape[1]))

    def rate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The rate and its gradient."""
        bits, checks = self.nodes @ x
        return 1 - checks / bits, (checks * self.nodes[0] / bits - self.nodes[1]) / bits

    def slsqp(self, x: np.ndarray) -> float:
        """SciPy's SLSQP on the jitted value and gradient. Unscaled, its first step overshoots."""
        constraints = [
            {"type": "eq", "fun": lambda x: self.sides @ x - 1, "jac": lambda x: self.sides},
            {
                "type": "ineq",
                "fun": lambda x: self.limit - self._both(x.tobytes())[0],
                "jac": lambda x: -self._both(x.tobytes())[1],
            },
        ]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            x = minimize(
                lambda x: tuple(-0.01 * part for part in self.rate(x)),
                x,
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * x.size,
                constraints=constraints,
                options={"maxiter": 500, "ftol": 1e-10},
            ).x
        x = self._normalise(x)
        return self.rate(x)[0] if self._both(x.tobytes())[0] <= self.limit + 1e-4 else -np.inf

    def paper(self, x: np.ndarray, max_steps: int = 1000) -> float:
        """LP 2 then LP 1 with one shared δ, forward differences of log P, and one CVXPY solve a step."""
        delta, cost, slope, low = cp.Variable(x.size), *(cp.Parameter(x.size) for _ in range(3))
        room, high = cp.Parameter(), cp.Parameter()
        box = [self.sides @ delta == 0, delta >= low, delta <= high]
        lp2 = cp.Problem(cp.Minimize(slope @ delta), box)
        lp1 = cp.Problem(cp.Maximize(cost @ delta), [*box, slope @ delta <= room])
        log_p, size, best, moved = float(self.value(x)), 0.1, -np.inf, True
        for _ in range(max_steps):
            if moved:
                slope.value = (
                    np.array([float(self.value(p)) - log_p for p in x + 1e-7 * np.eye(x.size)]) / 1e-7
                )
            rate, cost.value = self.rate(x)
            low.value, high.value, room.value = -np.minimum(size, x), size, self.limit - 1e-3 - log_p
            price = None
            if np.isfinite(best):
                lp1.solve(solver=cp.HIGHS)
                price = None if delta.value is None else 1.2 * lp1.constraints[-1].dual_value
            if price is None:
                lp2.solve(solver=cp.HIGHS)
            trial = self._normalise(x + delta.value)
            new_rate, new_log_p = self.rate(trial)[0], float(self.value(trial))
            overshoot = max(new_log_p - self.limit, 0) - max(log_p - self.limit, 0)
            moved = (
                new_log_p < log_p if price is None else new_rate - rate > price * overshoot and overshoot < 1
            )
            if moved:
                x, log_p = trial, new_log_p
                best = max(best, new_rate) if log_p <= self.limit else best
            size = min(1.3 * size, 0.1) if moved else size / 2
            if size < 1e-5:
                break
        return best

    def _normalise(self, x: np.ndarray) -> np.ndarray:
        x = np.maximum(x, 0.0)
        return x / (self.sides @ x @ self.sides)
