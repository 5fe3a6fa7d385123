"""Cases and independent implementations that several test files use."""

import hashlib
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import sparse

import jaxldpc as jl
from jaxldpc.base.budget import UNLIMITED, Budget
from jaxldpc.searching.evidence import Measurement
from jaxldpc.searching.standing import Standing
from jaxldpc.simulation.intervals import binomial
from jaxldpc.values import channels, posing
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
SIMULATED = json.loads((DATA / "simulated.json").read_text())
DEGREES = {"max_var_degree": 13, "max_check_degree": 10, "s_min": 6}
EXAMPLE_1 = {"n": 5000, "epsilon": 0.5, "target": 1e-4, **DEGREES}
FEW_DEGREES = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6}  # quick to compile and to run
FEW_DEGREE_FLAGS = "--max-var-degree 3 --max-check-degree 8 --s-min 6"
DEGREE_FLAGS = "--max-var-degree 13 --max-check-degree 10 --s-min 6"
EXAMPLE_1_FLAGS = f"--n 5000 --epsilon 0.5 --target 1e-4 {DEGREE_FLAGS}"


def ticking(seconds, tick):
    """A `Budget` whose clock moves on by ``tick`` each time that it is read, and at no other time."""
    return Budget(seconds, itertools.count(0.0, tick).__next__)


def ensemble_of(case):
    return jl.Ensemble.from_edge_degrees(
        *({int(d): c for d, c in case[s].items()} for s in ("lambda", "rho"))
    )


def padded(e, l_max=13, r_max=10):
    """One shape for many ensembles, so that they share compiled code."""
    return jl.Ensemble(
        *(np.pad(s, (0, max(0, size - s.size))) for s, size in zip(e, (l_max, r_max), strict=True))
    )


def named(name):
    return padded(ensemble_of(REFERENCE["ensembles"].get(name) or SIMULATED[name]))


def random_ensemble(rng, l_max=13, r_max=10):
    return jl.Ensemble(*(np.append(0, rng.dirichlet(np.full(size - 1, 0.3))) for size in (l_max, r_max)))


def python(*arguments, cwd=None, **environment):
    """Run a fresh interpreter."""
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        cwd=cwd,
        text=True,
        capture_output=True,
    )


@mp.workdps(150)
def exact_minimal_sets(e, n, s_max):
    """The minimal stopping-set spectrum by power series in high precision."""
    lam, rho = ({d: mp.mpf(c) for d, c in side.items()} for side in e.edge_degrees())
    edges = n / sum(c / d for d, c in lam.items())
    top = s_max * max(lam)
    checks = [mp.mpf(1)] + [0] * top
    for d, c in rho.items():
        count, power = edges * c / d, [mp.mpf(1)]
        for k in range(1, top + 1):
            terms = (
                (j * (count + 1) - k) * mp.binomial(d, j) * power[k - j] for j in range(2, min(d, k) + 1)
            )
            power.append(mp.fsum(terms) / k)
        checks = [mp.fdot(checks[: k + 1], power[k::-1]) for k in range(top + 1)]
    bits = {(0, 0): mp.mpf(1)}
    for d, c in lam.items():
        old, bits = bits, {}
        for k in range(s_max + 1):
            ways = mp.binomial(edges * c / d, k)
            for (s, j), value in old.items():
                if s + k <= s_max:
                    bits[s + k, j + d * k] = bits.get((s + k, j + d * k), 0) + value * ways
    closure = [checks[j] / mp.binomial(edges, j) for j in range(top + 1)]
    a = [mp.fsum(v * closure[j] for (size, j), v in bits.items() if size == s) for s in range(s_max + 1)]
    log = [0]
    for s in range(1, s_max + 1):
        log.append(a[s] - mp.fsum(k * log[k] * a[s - k] for k in range(1, s)) / s)
    return np.array(log[1:], dtype=float)


def plain_peel(matrix, erased):
    """The erasures that are left, by the definition."""
    erased = erased.copy()
    while (single := matrix @ erased == 1).any():
        erased &= ~matrix[single].any(0)
    return erased


def plain_rank(matrix):
    """Rank over GF(2), with rows as Python integers."""
    basis = []
    for row in matrix:
        value = int("".join(map(str, row)), 2)
        for vector in basis:
            value = min(value, value ^ vector)
        basis += [value] * (value > 0)
    return len(basis)


def is_systematic(matrix):
    dense = matrix.toarray()
    rank = plain_rank(dense)
    return plain_rank(dense[:, -rank:]) == rank


def expanded(rows, columns, shifts, shape, z):
    """A quasi-cyclic matrix: edge i joins row k of its block to column (k + ``shifts[i]``) mod z."""
    k, (rows, columns, shifts) = np.arange(z, dtype=np.int32), np.int32([rows, columns, shifts])[..., None]
    ones = (z * rows + k).ravel(), (z * columns + (k + shifts) % z).ravel()
    return sparse.csr_array((np.ones(ones[0].size, np.uint8), ones), shape=(shape[0] * z, shape[1] * z))


def base_at(code, z):
    """How many circulants each block of size z holds. It fails unless the code is quasi-cyclic at that z."""
    dense = code.matrix.toarray().astype(int)
    blocks = dense.reshape(len(dense) // z, z, -1, z)
    assert np.array_equal(blocks, np.roll(blocks, 1, (1, 3)))
    assert not (np.bincount(np.array(code.punctured, int) // z) % z).any()
    return blocks[:, 0].sum(2)


def plain_digest(code):
    """What a search report names its matrix by: the shape, the ones row by row, and the puncturing."""
    dense = code.matrix.toarray()
    numbers = [*dense.shape, 0, *np.count_nonzero(dense, 1).cumsum(), *dense.nonzero()[1], *code.punctured]
    return "sha256:" + hashlib.sha256(np.array(numbers, "<i8").tobytes()).hexdigest()


def requirement(
    n, max_var_degree, max_check_degree, *, target=None, rate=None, k=None, max_edges=None, **more
):
    """As `search` poses it."""
    levels = {name: more.pop(name, None) for name in ("channel", "epsilon", "ebn0", "crossover")}
    link = Link.of(*posing.level_given(**levels), more.pop("decoder", None), more.pop("iterations", None))
    limits = Limits.of(max_var_degree, max_check_degree, **more)
    return posing.to_search(n, k, link, target, rate, limits, max_edges, "circulant" not in more)


def standing(requirement, budget=UNLIMITED, threads=1, progress=lambda stage, done: None):
    return Standing(requirement, 0, threads, budget, progress)


def link_at(channel, noise=None, decoder=None):
    return Link.of(channels.named(channel).noise_unit, noise, decoder)


def measured(failures, frames, speed=1.0):
    """What a search's pilot or test would make of these counts."""
    return Measurement(
        probability=failures / frames,
        evidence="verified",
        interval=binomial(failures, frames),
        seen_interval=binomial(failures, frames),
        positive=(failures + 0.5) / frames,
        error=(failures + 0.5) ** -0.5,
        speed=speed,
        frames=frames,
        failures=failures,
    )
