"""What derivatives of the model cost under a caller's jit: CPU seconds, and peak memory.

Each case runs in a fresh process with no cache. To measure another checkout, put it on PYTHONPATH.
"""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxldpc as jl

jax.config.update("jax_enable_x64", True)

PAIR = jl.Ensemble.from_edge_degrees({2: 0.07, 3: 0.66, 13: 0.27}, {5: 0.39, 6: 0.36, 10: 0.25})
AR4JA = jl.MultiEdge.from_protograph([[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 1, 2]], punctured=[1])
CELLS = np.random.default_rng(0).uniform(0.05, 0.55, (12, 24))


def passage(e: jl.Ensemble) -> jax.Array:
    return jl.log_erasure_probability(e, 5000, 0.5, 6, model="first-passage")


def classes(epsilon: float) -> jax.Array:
    return jl.log_erasure_probability(AR4JA, 2048, epsilon, model="first-passage")


def noisy(e: jl.Ensemble) -> jax.Array:
    return jl.log_error_probability(e, 5000, 0.95)


def decoded(p: jl.Protograph) -> jax.Array:
    return jl.log_error_probability(p, 1944, 0.7, decoder=jl.Decoder("offset-min-sum", 5, bits=6))


def hessian_product(f: Callable[[Any], jax.Array]) -> Callable[[Any], Any]:
    return lambda e: jax.jvp(jax.grad(f), (e,), (jax.tree.map(lambda side: side**2, e),))[1]


CASES = {
    "passage-gradient": (jax.value_and_grad(passage), PAIR),
    "passage-hessian": (hessian_product(passage), PAIR),
    "classes-gradient": (jax.value_and_grad(classes), 0.4),
    "noisy-gradient": (jax.value_and_grad(noisy), PAIR),
    "protograph-gradient": (jax.value_and_grad(decoded), jl.Protograph(CELLS)),
}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return jax.block_until_ready(work()), time.process_time() - start


def measure(name: str) -> None:
    f, argument = CASES[name]
    lowered, tracing = timed(lambda: jax.jit(f).lower(argument))
    compiled, compiling = timed(lowered.compile)
    result, running = min((timed(lambda: compiled(argument)) for _ in range(2)), key=lambda run: run[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    size = sum(abs(leaf).sum() for leaf in jax.tree.leaves(result))
    print(f"| {name} | {tracing:.1f} | {compiling:.1f} | {running:.3f} | {peak:.2f} | {size:.12g} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    first, *others = parser.parse_args().cases
    if others:
        print("| case | trace, s | compile, s | run, s | peak GiB | sum of the results' sizes |", flush=True)
        for name in (first, *others):
            subprocess.run([sys.executable, __file__, name], check=True)
    else:
        measure(first)
