"""Running kernels on threads, with results in order and a main thread that still hears Ctrl-C."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")

RUN, DRAIN, ABANDON = range(3)
"""What a `stop_flag` asks of the kernels that watch it. To drain is to finish the frames that are begun."""
_SECONDS_A_LOOK = 0.05


def stop_flag(state: int = RUN) -> np.ndarray:
    """One thread sets it with ``fill``, while others' kernels read it."""
    return np.full(1, state, np.int8)


def in_order(
    work: Callable[[T], R],
    tasks: Iterable[T],
    threads: int,
    abort: Callable[[], None] = lambda: None,
    watch: Callable[[], None] = lambda: None,
) -> Generator[R]:
    """``map``, on threads, reading only a little ahead so that ``tasks`` may be endless.

    ``abort`` is called at the end, however that comes, to hurry the tasks that are still running. ``watch``
    is called often while a result is awaited.
    """
    pending: deque[Future[R]] = deque()
    pool = ThreadPoolExecutor(threads)

    def oldest() -> R:
        while not wait([pending[0]], _SECONDS_A_LOOK).done:  # on Windows, Ctrl-C ends no wait
            watch()
        return pending.popleft().result()

    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 2 * threads - 1:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        abort()
        pool.shutdown(cancel_futures=True)
