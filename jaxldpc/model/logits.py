"""An unconstrained parametrisation of an ensemble, for gradient descent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.model import inputs, loops, precision
from jaxldpc.model.solvers import linear_solve
from jaxldpc.values.multi_edge import Kinds, MultiEdge
from jaxldpc.values.pair import SUM_TOLERANCE, Ensemble
from jaxldpc.values.protograph import MAX_CELL, ColumnLayout, Protograph, check_cells
from jaxldpc.values.tracing import nan_unless

LARGEST_LOGIT = 30.0
"""A count's or a cell's logit is clipped to this, so that no finite logit leaves a node unused."""
_BALANCE_TOLERANCE = 1e-13
"""The most unmatched sockets that a class may have, for each bit that is sent."""
_MAX_STEPS = 1000
_RIDGE, _TINY = 1e-12, 1e-100
"""These keep the Hessian invertible where classes repeat one constraint, or are unused."""


class Logits(NamedTuple):
    """Any real numbers, one for each degree from 2 up. A degree whose logit is −inf stays unused.

    >>> from_logits(Logits(lam=[-jnp.inf, 0.0], rho=[0.0])).lam.tolist()
    [0.0, 0.0, 1.0]
    """

    lam: Array
    rho: Array


class CountLogits(NamedTuple):
    """One real number for each kind of node of a `MultiEdge`. A kind whose logit is −inf stays unused."""

    bits: Array
    checks: Array
    static: dict[Kinds, None]


@dataclass(frozen=True)
class Cells:
    """All of a protograph's logits that is static under JAX."""

    layout: ColumnLayout
    most: int
    """The cell that a logit of +inf stands for."""


class CellLogits(NamedTuple):
    """One real number for each cell of a `Protograph`. A cell whose logit is −inf stays empty."""

    base: Array
    static: dict[Cells, None]


def from_logits(logits: Logits | CountLogits | CellLogits) -> Any:
    """The valid ensemble that any real logits z stand for, of the kind that `to_logits` was given.

    - A pair's coefficients are the softmax of each side: λ_d = exp(z_d)/Σ exp(z).
    - A `MultiEdge` has the counts nearest to exp(z), in relative entropy, that balance in every class.
    - A `Protograph` has the cells ``max_cell``/(1 + exp(−z)).

    >>> from_logits(Logits(lam=[0.0, 0.0], rho=[0.0])).lam.tolist()
    [0.0, 0.5, 0.5]
    """
    inputs.require_x64()
    if isinstance(logits, CountLogits):
        return _multi_edge(logits)
    if isinstance(logits, CellLogits):
        (cells,) = logits.static
        return Protograph({cells.layout: None}, cells.most * jax.nn.sigmoid(_bounded(logits.base)))
    return Ensemble._make(jnp.append(0.0, jax.nn.softmax(jnp.asarray(side, dtype=float))) for side in logits)


def to_logits(e: Ensemble | MultiEdge | Protograph, floor: float = 1e-3, max_cell: int | None = None) -> Any:
    """The inverse of `from_logits`: a pytree of real arrays, on which any optax optimiser can work.

    Args:
        e: A pair, a `MultiEdge` or a `Protograph`.
        floor: Coefficients, counts and cells are kept this far from their limits, so that unused ones can
            grow. With 0 they stay unused.
        max_cell: The limit of a protograph's cells (static). By default it is the largest one, rounded
            up, or 1 for a traced base.

    >>> from_logits(to_logits(Ensemble.regular(3, 4), floor=0.0)).lam.tolist()
    [0.0, 0.0, 1.0]
    >>> print(from_logits(to_logits(Protograph([[1, 2, 0], [1, 1, 1]]), floor=0.1, max_cell=2)).base[0])
    [1.  1.9 0.1]
    """
    if isinstance(e, Protograph):
        return _cell_logits(e, floor, max_cell)
    if max_cell is not None:
        raise InputError(f"max_cell is for a Protograph, and this is a {type(e).__name__}")
    if isinstance(e, MultiEdge):
        *counts, static = inputs.multi_edge(e).normalised()
        return CountLogits._make([*(_log_above(side, floor) for side in counts), static])
    return Logits._make(_log_above(side[1:], floor) for side in inputs.ensemble(e))


def random_logits(key: Array, max_var_degree: int, max_check_degree: int) -> Logits:
    """The paper's random start: every coefficient uniform on (0, 1), then normalised.

    >>> from_logits(random_logits(jax.random.key(0), max_var_degree=4, max_check_degree=7)).rho.shape
    (7,)
    """
    inputs.require_x64()
    valid.model_size(max_var_degree, max_check_degree)
    sizes = zip(jax.random.split(key), (max_var_degree - 1, max_check_degree - 1), strict=True)
    return Logits._make(jnp.log(jax.random.uniform(k, (size,), minval=1e-6)) for k, size in sizes)


def _log_above(values: Array, floor: float) -> Array:
    return jnp.log(jnp.maximum(values, floor))


def _cell_logits(p: Protograph, floor: float, max_cell: int | None) -> CellLogits:
    inputs.require_x64()
    base, most = inputs.float64(p.base), 1
    if not valid.is_traced(base):
        check_cells(base, SUM_TOLERANCE)
        most = int(np.ceil(base.max()))
    most = most if max_cell is None else inputs.static("max_cell", max_cell, 1, MAX_CELL)
    if not 0 <= valid.untraced("floor", floor) < most / 2:
        raise InputError(f"floor must be at least 0 and under half of max_cell = {most}, got {floor}")
    is_inside = (base >= -SUM_TOLERANCE) & (base <= most)
    base = inputs.guarded(is_inside, base, f"every cell must lie from 0 to max_cell = {most}")
    cells = jnp.clip(base, floor, most - floor)
    logits = jnp.minimum(jnp.log(cells) - jnp.log(most - cells), LARGEST_LOGIT)
    return CellLogits(nan_unless(is_inside, logits), {Cells(p.layout, most): None})


@precision.jit
def _multi_edge(logits: CountLogits) -> MultiEdge:
    (kinds,) = logits.static
    counts = _balanced(kinds, _bounded(jnp.append(logits.bits, logits.checks)))
    bits, checks = jnp.split(counts, [len(kinds.bits)])
    return MultiEdge(bits, checks, logits.static).normalised()


def _bounded(logits: Array) -> Array:
    logits = jnp.asarray(logits, dtype=float)
    return jnp.where(logits == -jnp.inf, -jnp.inf, jnp.clip(logits, -LARGEST_LOGIT, LARGEST_LOGIT))


def _balanced(kinds: Kinds, logits: Array) -> Array:
    """The counts nearest to exp(z) whose sockets match. Bits come first, and the sum is 1.

    With A the kinds' degrees, those of the checks negated, counts c balance if Aᵀc = 0. The nearest ones in
    relative entropy are c = softmax(z + A·μ), where μ minimises the convex function Σ exp(z + A·μ).
    """
    degrees = np.vstack([kinds.bit_degrees, -kinds.check_degrees]) * 1.0

    def counts(tilt: Array) -> Array:
        return jax.nn.softmax(logits + degrees @ tilt)

    def spare(tilt: Array) -> Array:
        return counts(tilt) @ degrees

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """A Newton step. It descends as long as no count grows by more than a factor of e."""
        tilt, number = state
        change = -_ridge_solve((degrees.T * counts(tilt)) @ degrees, spare(tilt))
        return tilt + change / jnp.maximum((degrees @ change).max(), 1.0), number + 1

    def going(state: tuple[Array, Array]) -> Array:
        tilt, number = state
        sent = counts(tilt)[: len(kinds.bits)] @ kinds.sent
        return (jnp.abs(spare(tilt)).max() > _BALANCE_TOLERANCE * sent) & (number < _MAX_STEPS)

    def solve(_: Callable[[Array], Array], first: Array) -> Array:
        return loops.while_loop(going, step, (first, jnp.zeros(())))[0]

    def solve_tangent(tangent: Callable[[Array], Array], y: Array) -> Array:
        return _ridge_solve(jax.jacfwd(tangent)(jnp.zeros_like(y)), y)

    first = loops.varying(jnp.zeros(kinds.classes), spare)
    return counts(jax.lax.custom_root(spare, first, solve, solve_tangent))


def _ridge_solve(hessian: Array, y: Array) -> Array:
    return linear_solve(hessian + jnp.diag(_RIDGE * jnp.diag(hessian) + _TINY), y)
