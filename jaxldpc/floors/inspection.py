"""What `analyze` says of a matrix without a model: its size, its structure and its small stopping sets."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.codes.circulants import blocks_of, symmetry
from jaxldpc.codes.code import Code
from jaxldpc.codes.elimination import RANK_SECONDS, rank
from jaxldpc.codes.encodable import encoding_steps
from jaxldpc.codes.graph import Graph, girth
from jaxldpc.floors.floor import Floor, sent_bits, sizes, union_bound
from jaxldpc.floors.stopping_sets import all_sets
from jaxldpc.values.channels import ERASURE
from jaxldpc.values.counts import NodeCounts


@dataclass(frozen=True)
class MatrixFacts:
    """A matrix's size and structure."""

    n: int
    checks: int
    edges: int
    punctured: int
    rank: int | None
    """Over GF(2). None if it is out of reach, and then so are ``k`` and ``rate``."""
    k: int | None
    """n − rank."""
    rate: float | None
    """k over the bits transmitted."""
    girth: int | None
    node_counts: NodeCounts
    encodable: bool = False
    """Whether the last columns follow from the others by one small solve and XORs, as in Wi-Fi and 5G."""


@dataclass(frozen=True)
class StoppingSets:
    """The minimal stopping sets of up to ``searched`` bits, by exhaustive search."""

    searched: int
    """The size asked for, or less if the time limit or the cap on sets came first."""
    distance: int | None
    counts: dict[int, int]
    sets: tuple[tuple[int, ...], ...]
    floor: float | None
    """1 − exp(−Σ P(set erased)) at the given ε."""


def inspect(code: Code, budget: Budget | None = None) -> MatrixFacts:
    """The budget is the rank's."""
    graph = Graph.from_matrix(code.matrix)
    checks, n = code.matrix.shape
    found = rank(graph, budget or Budget(RANK_SECONDS))
    k = None if found is None else n - found
    return MatrixFacts(
        n=n,
        checks=checks,
        edges=code.matrix.nnz,
        punctured=len(code.punctured),
        rank=found,
        k=k,
        rate=None if k is None else k / (n - len(code.punctured)),
        girth=girth(graph, symmetry(code)),
        node_counts=graph.counts(),
        encodable=encoding_steps(blocks_of(code.matrix)) is not None,
    )


def small_sets(
    code: Code,
    size: int,
    epsilon: float | None,
    budget: Budget,
    threads: int,
    progress: Callable[[str, float], None],
) -> StoppingSets:
    """Deepen one size at a time, so that a search that runs out of time still has a true answer."""
    graph = Graph.from_matrix(code.matrix)
    z = symmetry(Code(code.matrix))
    searched, sets = 0, np.zeros((0, 1), np.int32)
    while searched < size:
        progress(f"Stopping sets: size {searched + 1}", searched / size)
        found = all_sets(graph, searched + 1, threads, budget, z)
        if not found.complete:
            break
        searched, sets = searched + 1, found.sets
    known = Floor.empty(weigh=sent_bits(~np.isin(np.arange(graph.n), code.punctured))).joined(sets)
    counts = known.counts(sizes)
    floor = None if epsilon is None else -math.expm1(-union_bound(known.counts(), ERASURE, epsilon))
    members = sorted((tuple(sorted(row[row >= 0].tolist())) for row in sets), key=lambda s: (len(s), s))
    return StoppingSets(searched, min(counts, default=None), counts, tuple(members), floor)
