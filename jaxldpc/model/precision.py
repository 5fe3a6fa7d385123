"""Float64 work inside a program that has not switched on 64 bits.

JAX reads that switch whenever it traces, differentiates, batches or lowers an operation, and most of those
happen after a caller's own `jax.enable_x64` has ended. So the work becomes one operation, a primitive, each
of whose rules switches the mode on again. Its derivatives are that same primitive, so any order works.
"""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial, wraps
from itertools import compress
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")
Flat = Callable[..., list[Array]]

_is_enclosed = ContextVar("is_enclosed", default=False)
_enclosure = Primitive("in_float64")
_enclosure.multiple_results = True


def in_float64(f: Callable[P, T]) -> Callable[P, T]:
    """``f``, computed in float64, for a program that has not switched on JAX's 64-bit mode.

    The result goes under `jit`, `vmap`, `scan` and derivatives of any order, in either mode. Arrays among
    the arguments are widened, and the results have the caller's precision: float32, unless the mode is on.
    A probability below 1e-38 is then 0, so take its logarithm inside ``f``.

    Args:
        f: A function of pytrees that returns a pytree of arrays. It is traced, as it would be by `jit`.
            Numbers, strings and other leaves that are no arrays reach it as they are.

    >>> predicted = in_float64(jl.log_erasure_probability)
    >>> with jax.enable_x64(False):
    ...     slope = jax.jit(jax.grad(predicted, argnums=2))(jl.Ensemble.regular(3, 6), 1024, 0.36)
    >>> slope.dtype.name, round(float(slope), 1)
    ('float32', 11.1)
    """
    if not callable(f):
        raise InputError(f"in_float64 wraps a function, got {type(f).__name__}: write in_float64(f)(x)")

    @wraps(f)
    def wrapped(*arguments: P.args, **named: P.kwargs) -> T:
        def wide() -> T:
            given, by_name = jax.tree.map(_widened, (arguments, named))
            return f(*given, **by_name)

        return wide() if has_float64() else _enclosed(lambda: jax.tree.map(_narrowed, wide()))

    return wrapped


def jit(f: Callable[P, T]) -> Callable[P, T]:
    """`jax.jit`, with f's keyword-only arguments static. Its derivatives stay in float64 in either mode."""

    @wraps(f)
    def in_one_operation(*arguments: P.args, **named: P.kwargs) -> T:
        return _enclosed(partial(f, *arguments, **named))

    static = inspect.getfullargspec(inspect.unwrap(f)).kwonlyargs
    plain, enclosed = (jax.jit(g, static_argnames=static) for g in (f, in_one_operation))

    def call(*arguments: P.args, **named: P.kwargs) -> T:
        # A caller's own `jax.enable_x64` may end before what is traced now is differentiated and compiled.
        is_lasting = jax.enable_x64.get_global() or _is_enclosed.get()
        return (plain if is_lasting else enclosed)(*arguments, **named)

    return call


def has_float64() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def _enclosed(work: Callable[[], T]) -> T:
    """``work()`` as one operation, whose operands are the tracers that it closes over."""
    with _mode():
        traced, shapes = jax.make_jaxpr(work, return_shape=True)()
    jaxpr, operands = traced.jaxpr, [value for value in traced.consts if valid.is_traced(value)]
    constants = [None if valid.is_traced(value) else value for value in traced.consts]

    def run(*operands: Array) -> list[Array]:
        given = iter(operands)
        return jax.core.eval_jaxpr(jaxpr, [next(given) if value is None else value for value in constants])

    results = _enclosure.bind(*operands, run=run, types=tuple(traced.out_avals))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


@contextlib.contextmanager
def _mode() -> Iterator[None]:
    token = _is_enclosed.set(True)
    try:
        with jax.enable_x64(True):
            yield
    finally:
        _is_enclosed.reset(token)


def _widened(leaf: Any) -> Any:
    """A float array as float64. A concrete one stays concrete, so that the model can validate it."""
    if not isinstance(leaf, Array | np.ndarray | np.generic) or not jnp.issubdtype(leaf.dtype, jnp.inexact):
        return leaf
    with contextlib.nullcontext() if valid.is_traced(leaf) else jax.ensure_compile_time_eval():
        return leaf.astype(jnp.promote_types(leaf.dtype, np.float64))


def _narrowed(leaf: Any) -> Array:
    leaf = jnp.asarray(leaf)
    with jax.enable_x64(False):
        narrow = jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True)
    return leaf.astype(narrow)


def _of_some(run: Flat, operands: Sequence[Any], places: Sequence[int]) -> Flat:
    """``run`` as a function of the operands in these places."""

    def of_some(*values: Array) -> list[Array]:
        changed = dict(zip(places, values, strict=True))
        return run(*(changed.get(place, operand) for place, operand in enumerate(operands)))

    return of_some


def _evaluate(*operands: Array, run: Flat, types: Any) -> list[Array]:
    with _mode():
        return run(*operands)


def _lower(context: Any, *operands: Any, run: Flat, types: Any) -> Any:
    with _mode():
        return mlir.lower_fun(run, multiple_results=True)(context, *operands)


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, run: Flat, types: Any) -> Any:
    return _enclosed(lambda: jax.vmap(run, tuple(axes))(*operands)), [0] * len(types)


def _differentiate(operands: Sequence[Array], tangents: Sequence[Any], *, run: Flat, types: Any) -> Any:
    """The JVP rule. The tangents are an operation of their own, which reverse mode transposes.

    That repeats the forward work, so a scalar result, such as a loss, is computed with its gradient instead.
    """
    moving = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    f, at, changes = (
        _of_some(run, operands, moving),
        [operands[i] for i in moving],
        [tangents[i] for i in moving],
    )
    is_real = [jnp.issubdtype(kind.dtype, jnp.inexact) for kind in types]
    if [kind.shape for kind in types] == [()] and jnp.issubdtype(types[0].dtype, jnp.floating):
        value, slopes = _enclosed(lambda: jax.value_and_grad(lambda at: f(*at)[0])(at))
        products = (jnp.sum(slope * change).real for slope, change in zip(slopes, changes, strict=True))
        return [value], [_enclosed(lambda: jnp.asarray(sum(products), value.dtype))]
    moved = iter(_enclosed(lambda: list(compress(jax.jvp(f, at, changes)[1], is_real))))
    return _enclosure.bind(*operands, run=run, types=types), [
        next(moved) if real else ad.Zero(kind.to_tangent_aval())
        for kind, real in zip(types, is_real, strict=True)
    ]


def _transpose(cotangents: Sequence[Any], *operands: Any, run: Flat, types: Any) -> list[Array | None]:
    linear = [place for place, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    forward = _of_some(run, operands, linear)

    def pulled_back() -> Any:
        transposed = jax.linear_transpose(forward, *(operands[place].aval for place in linear))
        return transposed([ad.instantiate_zeros(cotangent) for cotangent in cotangents])

    found = dict(zip(linear, _enclosed(pulled_back), strict=True))
    return [found.get(place) for place in range(len(operands))]


_enclosure.def_impl(_evaluate)
_enclosure.def_abstract_eval(lambda *operands, run, types: types)
mlir.register_lowering(_enclosure, _lower)
batching.primitive_batchers[_enclosure] = _batch
ad.primitive_jvps[_enclosure] = _differentiate
ad.primitive_transposes[_enclosure] = _transpose
