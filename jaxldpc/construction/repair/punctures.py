"""A stopping set of punctured bits alone would fail every frame, so no graph may keep one."""

import numpy as np

from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import RequirementError
from jaxldpc.construction.repair.moves import Swapper
from jaxldpc.decoding.cpu.peeling import peel
from jaxldpc.native.lanes import aligned_rows

PATIENCE = 200
"""It gives up after this many moves in a row that free no bit."""


def stuck_bits(swapper: Swapper) -> np.ndarray:
    """The punctured bits that peeling does not find when every sent bit is received."""
    if not swapper.punctured:
        return np.zeros(0, np.int64)
    graph = swapper.graph
    erased = aligned_rows(graph.n)
    erased[:] = 0
    erased[: swapper.punctured, 0] = 1
    peel(graph, erased, np.empty(graph.check_start.size, np.uint32))
    return np.flatnonzero(erased[:, 0])


def free_punctured(swapper: Swapper, budget: Budget) -> None:
    """Move edges of stuck bits until there is none."""
    stuck, stale = stuck_bits(swapper), 0
    while stuck.size:
        if stale == PATIENCE or budget.is_over:
            raise unrecoverable(swapper, stuck.size)
        stale += 1
        if move := swapper.move(int(swapper.rng.choice(stuck)) // swapper.orbit):
            now = stuck_bits(swapper)
            if now.size > stuck.size:
                swapper.undo(move)
            else:
                stuck, stale = now, stale * (now.size == stuck.size)


def unrecoverable(swapper: Swapper, stuck: int) -> RequirementError:
    return RequirementError(
        f"peeling cannot recover {stuck:,} of the {swapper.punctured:,} punctured bits, even with nothing "
        "erased: too few checks have just one punctured edge. Puncture fewer bits, or try another seed."
    )
