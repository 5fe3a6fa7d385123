"""One matrix beside the model: its structure, the ensemble that stands for it, and whether the two agree.

It imports Numba, which is slow, so the analysis of an ensemble does not import it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.circulants import blocks_of, symmetry
from jaxldpc.codes.code import Code, Member
from jaxldpc.codes.elimination import RANK_SECONDS, rank
from jaxldpc.codes.encodable import encoding_steps
from jaxldpc.codes.graph import Graph, girth
from jaxldpc.codes.protograph import MatrixEnsemble, base_of, family_of
from jaxldpc.floors.floor import Floor, sent_bits, sizes, union_bound
from jaxldpc.floors.stopping_sets import all_sets
from jaxldpc.predict.predictor import Predictor
from jaxldpc.results import Analysis, MatrixFacts, StoppingSets
from jaxldpc.simulation.batches import BATCH
from jaxldpc.simulation.counting import Counter
from jaxldpc.simulation.experiment import experiment_of, with_count
from jaxldpc.simulation.sampler import Stop
from jaxldpc.values.channels import ERASURE
from jaxldpc.values.link import Link
from jaxldpc.values.pair import Ensemble, checked_any, simplest

FAILURES = 100
FAR = 2.0
"""A prediction is far from the matrix if it is outside the 95% interval by this factor."""
_REMEDY = "A rare-event simulation (simulate with rare) estimates the matrix itself"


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


def ensemble_for(code: Code, facts: MatrixFacts, member: Member | None, link: Link) -> tuple[Any, list[Note]]:
    """The ensemble whose prediction a matrix gets, with notes that say which that is.

    Under a decoder it is a quasi-cyclic matrix's base, with its rows in their order. Else on a noisy channel
    only a pair has a waterfall. A ``member`` says where a matched code lies in its mother.
    """
    has_pair = not facts.punctured and min(map(min, facts.node_counts)) > 1
    if not link.real_decoder:
        if has_pair and not link.is_peeled:
            return checked_any(facts.node_counts.ensemble()), []
        family = family_of(code, member)
        return checked_any(simplest(family.ensemble)), list(_origin_notes(family))
    try:
        p = base_of(code, member)
    except InputError as cause:
        pair = facts.node_counts.ensemble() if has_pair else simplest(family_of(code).ensemble)
        if not isinstance(pair, Ensemble):
            raise InputError(f"{cause}, and no pair has its punctured bits or bits of degree 1") from None
        message = f"The prediction is for the matrix's degrees alone, with no order of rows: {cause}."
        return checked_any(pair), [Note("no_base", message)]
    rows, columns = p.base.shape
    message = (
        f"The prediction is for good lifts of its {rows} by {columns} base, in the file's order of rows."
    )
    if cuts := ", ".join(str(cut.column) for cut in p.layout.cuts):
        message += f" It takes the shares that are shortened, sent and unsent in block columns {cuts}."
    elif link.count != "all" and facts.k and not np.array_equal(code.information, range(facts.k)):
        z = code.matrix.shape[1] // columns
        shares = tuple((np.bincount(code.information // z, minlength=columns) / z).tolist())
        p = p._replace(static={replace(p.layout, information=shares): None})
    return p, [Note("protograph", message)]


def comparison(code: Code, analysis: Analysis, predictor: Predictor, budget: Budget) -> Iterator[Note]:
    """Whether a matrix behaves as its ensemble is predicted to, from a moment's simulation."""
    prediction, frames = analysis.resolved, int(predictor.compared_edges / code.matrix.nnz)
    if prediction is None:
        return
    try:
        link = predictor.simulated(analysis.ensemble).at(prediction.noise)
    except InputError:
        message = "The prediction is for the ensemble, and this decoder cannot be simulated."
        yield Note("ensemble_only", message)
        return
    if frames >= BATCH:
        experiment, on_count = with_count(experiment_of(code, link), budget)
        yield from on_count
        stop = Stop(frames=frames, failures=FAILURES)
        point = Counter(experiment, 0, valid.threads(None)).measure(link, stop)
        assert point
        low, high = point.interval if analysis.metric == "block" else point.bit_interval
        if not low / FAR <= prediction.probability <= high * FAR:
            yield Note(
                "far_from_ensemble",
                f"This matrix is far from its ensemble: {point.failures:,} of {point.frames:,} frames "
                f"failed as the model counts them, so its {analysis.metric} rate is from {low:.2g} to "
                f"{high:.2g}, where the ensemble's is {prediction.probability:.2g}. {_REMEDY}.",
            )
            return
        if point.failures:
            return
    yield Note(
        "ensemble_only",
        "The prediction is for the ensemble, and a short simulation cannot tell how far this matrix is from "
        f"it. {_REMEDY}.",
    )


def _origin_notes(family: MatrixEnsemble) -> Iterator[Note]:
    """Say which ensemble stands for the matrix, unless that is the plain one of its degrees."""
    e, base = family.ensemble, family.ensemble.protograph()
    cyclic = f"The matrix is quasi-cyclic with Z = {family.circulant}. " if family.circulant else ""
    if family.origin == "mother":
        yield Note(
            "protograph",
            "The prediction is for random lifts of the mother's protograph, with the same shares of its "
            "columns shortened and sent. A chosen lift has a lower floor.",
        )
    elif family.origin != "degrees":
        found = (
            f"its {base.shape[0]} by {base.shape[1]} protograph" if base is not None else "its kinds of node"
        )
        yield Note(
            "protograph",
            f"{cyclic}The prediction is for random lifts of {found}. A chosen lift has a lower floor.",
        )
    elif not e.kinds.is_pair:
        yield Note(
            "multi_edge",
            f"{cyclic}The prediction is for random codes with its degrees, in which punctured bits and bits "
            "of degree 1 and 2 keep their numbers on each check.",
        )
    elif cyclic:
        yield Note("large_base", f"{cyclic}The prediction is for its degrees, not for that base matrix.")
