"""Running kernels on threads, with results in order and a main thread that still hears Ctrl-C."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def in_order(
    work: Callable[[T], R], tasks: Iterable[T], threads: int, abort: Callable[[], None] = lambda: None
) -> Generator[R]:
    """``map``, on threads, reading only a little ahead so that ``tasks`` may be endless.

    ``abort`` is called at the end, however that comes, to hurry the tasks that are still running.
    """
    pending: deque[Future[R]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 2 * threads - 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abort()
        pool.shutdown(cancel_futures=True)
