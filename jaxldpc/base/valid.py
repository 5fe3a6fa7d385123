"""The stated limits, and the checks of plain numbers against them. Imports nothing heavy."""

import math
import os
import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from jaxldpc.base.errors import InputError

MAX_VAR_DEGREE = 100
MAX_CHECK_DEGREE = 256
MAX_S_MIN = 64
MAX_S_MAX = 128
MAX_STARTS = 20_000
MIN_LENGTH = 10
MAX_LENGTH = 10**9
MIN_TARGET = 1e-100
MAX_SEED = 2**63 - 1
FLOOR_SIZES = 24
"""The floor sums stopping sets of up to ``s_min + FLOOR_SIZES`` bits."""
MAX_FLOOR_EDGES = 4000
"""Cap on the edges of the largest stopping set. Time grows with its square."""

MAX_PROTOGRAPH_EDGES = 2000
MAX_CLASSES = 200
"""Cap on a multi-edge ensemble's classes of edge in the model. Time grows with its cube."""
MAX_KINDS = 400

MAX_NODES = 500_000
MAX_EDGES = 20_000_000
MAX_SEARCH_LENGTH = 100_000
MAX_RARE_LENGTH = 200_000
RARE_SECONDS = 60.0
MAX_TRANSMISSIONS = 64
MAX_THREADS = 256
MAX_SET_SIZE = 64
MAX_GIRTH = 100

MAX_ITERATIONS = 100_000
MAX_CORE_BYTES = 2**30
"""Cap on the dense system that encoding or maximum likelihood ends in, and on the list of its XORs."""
MAX_GENERATOR_ENTRIES = 2**30
MAX_EXPORTED_CIRCULANTS = 2**19
MAX_EXPORTED_VALUES = 2**24
"""In one file of vectors."""
EXPORTED_FRAMES = 32

COUNTS = ("all", "information")
METRICS = ("block", "bit")
MODELS = ("scaling", "first-passage")
METHODS = ("lp", "optax")
BUILD_METHODS = ("repair", "rejection")
ORIENTATIONS = ("auto", "bits-first", "checks-first")


class Default(str):
    """A name that stands because none was given. It equals the plain name."""


DEFAULT_MODEL = Default("scaling")


def is_traced(value: Any) -> bool:
    """Whether JAX is tracing ``value``. Nothing can be, until someone else has imported JAX."""
    return isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ()))


def untraced(name: str, value: Any) -> Any:
    """Return ``value``, unless it is or holds a tracer: as a plain number that would lose its derivative."""
    if is_traced(value):
        raise InputError(
            f"{name} is traced by JAX, but is needed here as plain numbers: this function has no derivative "
            "in it. Call it outside jit, vmap and grad"
        )
    if isinstance(value, tuple | list | Mapping):
        for part in value.values() if isinstance(value, Mapping) else value:
            untraced(name, part)
    return value


def plain(value: Any) -> Any:
    """A NumPy or JAX scalar as Python's own number. Anything else, a tracer too, is returned as it is."""
    is_scalar = getattr(value, "ndim", None) == 0 and not is_traced(value)
    return value.item() if is_scalar else value


def several(values: Any) -> Iterable[Any]:
    """One number, or any collection of them, as a collection."""
    values = plain(values)
    is_one = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    return [values] if is_one else values


def number(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    value = plain(untraced(name, value))
    try:
        result = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    return result


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Return ``value`` as an integer from ``low`` to ``high``."""
    value = plain(value)
    if not number(name, value).is_integer() or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, got {value}")
    return int(value)


def is_matched(sent: Any, shorten: Any) -> bool:
    """Whether either option of rate matching is given."""
    return whole("shorten", shorten, 0, MAX_LENGTH) > 0 or sent is not None


def within(name: str, value: Any, low: float, high: float) -> float:
    """Return ``value`` as a float from ``low`` to ``high``."""
    result = number(name, value)
    if not low <= result <= high:
        raise InputError(f"{name} must lie from {low:g} to {high:g}, got {result:g}")
    return result


def fraction(name: str, value: Any) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, got {result:g}")
    return result


def target(value: Any) -> float:
    """Return ``value`` as a target erasure probability."""
    result = fraction("target", value)
    if result < MIN_TARGET:
        raise InputError(f"target must be at least {MIN_TARGET:g}, got {result:g}")
    return result


def length(value: Any) -> int:
    """Return ``value`` as a block length."""
    return whole("n", value, MIN_LENGTH, MAX_LENGTH)


def seed(value: Any) -> int:
    """Return ``value`` as a random seed."""
    return whole("seed", value, 0, MAX_SEED)


def run(method: str, starts: Any, seed_: Any) -> tuple[int, int]:
    """Check an optimiser's settings, and return the number of starts and the seed."""
    choice("method", method, METHODS)
    return whole("starts", starts, 1, MAX_STARTS), seed(seed_)


def choice(name: str, value: str, options: Collection[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}; got {value!r}")
    return value


def model_size(var_degree: int, check_degree: int, s_max: int = 1) -> None:
    """Refuse degrees and stopping-set sizes that the model would take too long on."""
    whole("the largest variable degree", var_degree, 2, MAX_VAR_DEGREE)
    whole("the largest check degree", check_degree, 2, MAX_CHECK_DEGREE)
    if var_degree * s_max > MAX_FLOOR_EDGES:
        raise InputError(
            f"stopping sets of up to {s_max} bits of degree {var_degree} have {var_degree * s_max:,} edges, "
            f"and the limit is {MAX_FLOOR_EDGES:,}: lower s_min or the largest variable degree"
        )


def multi_edge_size(classes: int, kinds: int) -> None:
    """Refuse a multi-edge ensemble that the model would take too long on."""
    if classes > MAX_CLASSES or kinds > MAX_KINDS:
        raise InputError(
            f"the ensemble has {classes:,} classes of edge (in a protograph, each edge is one) and {kinds:,} "
            f"kinds of node, and the model's limits are {MAX_CLASSES} and {MAX_KINDS}"
        )


def matrix_size(bits: int, checks: int, edges: int = 0) -> None:
    """Refuse a matrix that is empty or too large, before any memory is taken for it."""
    if min(bits, checks) < 1 or max(bits, checks) > MAX_NODES or edges > MAX_EDGES:
        raise InputError(
            f"a matrix of {bits:,} bits and {checks:,} checks{f' with {edges:,} ones' if edges else ''} is "
            "outside "
            f"the limits: 1 to {MAX_NODES:,} of each, and {MAX_EDGES:,} ones"
        )


def seconds(value: Any) -> float:
    """Return ``value`` as a time limit."""
    if not 0 < number("time_limit", value) <= 1e7:
        raise InputError(f"time_limit must be over 0 and at most 10,000,000 seconds, got {value}")
    return float(value)


def threads(value: Any) -> int:
    """Return ``value`` as a number of threads; None is one for each core."""
    return cores() if value is None else whole("threads", value, 1, MAX_THREADS)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
