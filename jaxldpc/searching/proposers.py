"""Which proposers serve a requirement. Each is a generator of `Proposal`s, and reads their verdicts."""

from collections.abc import Callable, Iterator

from jaxldpc.searching.lifts import erasure_lifts
from jaxldpc.searching.noisy_lifts import noisy_lifts
from jaxldpc.searching.plain import plain_matrices
from jaxldpc.searching.schedule import LATE_MATRICES
from jaxldpc.searching.standing import Proposal, Standing
from jaxldpc.values.requirement import Requirement


def proposer_for(requirement: Requirement) -> Callable[[Standing], Iterator[Proposal]]:
    if not requirement.link.is_peeled:
        return noisy_lifts
    if requirement.limits.puncture or requirement.circulant:
        return erasure_lifts
    from jaxldpc.searching.pairs import pairs  # only this one needs CVXPY, which is slow to import

    return pairs


def proposals(standing: Standing) -> Iterator[Proposal]:
    """The designed matrices. Plain ones get a turn after the first result, or after a few misses."""
    requirement, may_try_plain = standing.requirement, len(standing.judges) == 1
    if standing.highest_k < (requirement.least_k or requirement.z):
        return
    standing.report("Designing")
    for proposal in proposer_for(requirement)(standing):
        if proposal.candidate:
            yield proposal
            if proposal.verdict is None:
                return
        elif proposal.time.limit.is_over or not requirement.limits.on_base:
            return
        else:
            standing.refused += 1
        is_due = (
            standing.best or standing.refused or standing.matrices >= LATE_MATRICES or requirement.least_k
        )
        if may_try_plain and is_due:
            may_try_plain = False
            yield from plain_matrices(standing)
