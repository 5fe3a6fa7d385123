"""A matrix for a target that is too low to simulate, with a prediction in place of evidence.

The ensemble's model holds for a graph with few swaps, so this makes only those that it must.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxldpc.base.errors import RequirementError
from jaxldpc.construction.bethe import Setting
from jaxldpc.construction.job import Job
from jaxldpc.ensembles.counts import node_counts
from jaxldpc.ensembles.problem import Problem
from jaxldpc.matrices.graph import Graph
from jaxldpc.matrices.sets import still_stopping
from jaxldpc.model.approximation import Model
from jaxldpc.results import Note
from jaxldpc.tasks.assessment import facts_of
from jaxldpc.tasks.design import solve
from jaxldpc.tasks.search.budget import OWED_SECONDS, Budget
from jaxldpc.tasks.search.candidate import construct
from jaxldpc.tasks.search.degrees import STARTS

STAGE_SHARE = 1 / 3
"""Of the time left, for the repair and again for the proof."""


class Predicted(NamedTuple):
    graph: Graph
    found: float
    """The probability of the stopping sets found."""
    rest: float
    """The model's, for failures of ``s_min`` bits or more."""
    s_min: int
    proved: int
    """No stopping set has fewer bits."""

    @property
    def probability(self) -> float:
        return self.found + self.rest

    def note(self, seconds: float) -> Note:
        return Note(
            "predicted",
            f"The target is too low to simulate in {seconds:g} s, so the probability is a prediction: "
            f"{self.rest:.3g} from the first-passage model for failures of {self.s_min} bits or more, and "
            f"{self.found:.3g} from the stopping sets found. It is proved that none has fewer than "
            f"{self.proved} bits.",
        )


def predict(
    problem: Problem,
    aim: float,
    size: int,
    seed: int,
    rng: np.random.Generator,
    budget: Budget,
    threads: int,
    report: Callable[[str], None],
) -> Predicted:
    """Design for ``aim``, repair the stopping sets below ``size``, and prove what the time allows."""
    design = solve(replace(problem, target=aim), count=STARTS, seed=seed)
    counts = node_counts(design.ensemble, problem.n)
    model = Model.of(problem.model, problem.metric, problem.s_min)
    with jax.enable_x64(True):
        rest = np.exp(facts_of(counts.ensemble(), model, problem.n, problem.epsilon)["logs"][0])
    report("Building")
    seconds = max(STAGE_SHARE * budget.left(), OWED_SECONDS)
    most = problem.var_degrees[-1], problem.check_degrees[-1]
    repair = construct(counts, Setting(problem.epsilon, 0.0), most, size, rng, seconds, threads)
    try:
        proved = Job(problem.s_min, seconds, threads, lambda *_: report("Proving")).prove(repair.swapper)
    except RequirementError:
        proved = 1
    found = repair.weights(repair.sets[still_stopping(repair.graph, repair.sets)]).sum()
    return Predicted(repair.graph, float(found), float(rest), problem.s_min, proved)
