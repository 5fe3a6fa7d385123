"""Running batches on an executor, such as a Dask cluster's, with results in order."""

import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future

import numpy as np

TASK_FACTOR = 16
"""A task that is sent away has this many times a thread's batches, to pay for the trip."""
_FEWEST_AHEAD, _MOST_AHEAD = 4, 512
_BYTES_AHEAD = 2**28
"""Each task carries the matrix, and the scheduler holds them all."""


def in_order(
    work: Callable[[range], np.ndarray], tasks: Iterable[range], executor: Executor
) -> Generator[np.ndarray]:
    """``map``, where ``tasks`` may be endless.

    An executor does not tell its size, so the tasks under way grow with those that are done: a long run
    fills a large cluster, and a short one leaves little to cancel.
    """
    packed = pickle.dumps(work)
    most = min(_MOST_AHEAD, _BYTES_AHEAD // len(packed))
    pending: deque[Future[np.ndarray]] = deque()
    done = 0
    try:
        for task in tasks:
            pending.append(executor.submit(simulate_batches, packed, task.start, task.stop))
            if len(pending) >= max(_FEWEST_AHEAD, min(most, done // 2)):
                yield pending[0].result()
                pending.popleft()
                done += 1
        while pending:
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def simulate_batches(packed: bytes, first: int, last: int) -> np.ndarray:
    """This is what a worker runs."""
    return pickle.loads(packed)(range(first, last))
