"""The Dask cluster that `--scheduler` names."""

import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from jaxldpc.base import caches
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.cli import tables

CONNECT_SECONDS = 10
GRACE_SECONDS = 60
"""A cluster that has lost its last worker has this long to find another."""
_WATCH_SECONDS, _COUNT_SECONDS = 0.05, 0.5


class _NoWorkersError(Exception):
    pass


class _Watched(Executor):
    """Dask's own executor never ends a future once the scheduler, or the last worker, is lost."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._pending: set[Future[Any]] = set()
        self._closed, self._is_deserted = threading.Event(), False
        self._run = _guarded("a Dask worker")
        for watch in (self._watch_scheduler, self._watch_workers):
            threading.Thread(target=watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future = self._executor.submit(self._run, pickle.dumps(partial(function, *arguments, **options)))
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        return future

    def close(self) -> None:
        self._closed.set()

    def _watch_scheduler(self) -> None:
        while not self._closed.wait(_WATCH_SECONDS):
            if self._is_deserted or self._client.status != "running":
                for future in self._pending.copy():
                    with suppress(InvalidStateError):
                        future.set_exception(_NoWorkersError() if self._is_deserted else CancelledError())

    def _watch_workers(self) -> None:
        """It has a thread of its own, since a question to a lost scheduler may never be answered."""
        had_workers, grace = False, Budget()
        while not (self._closed.is_set() or self._is_deserted):
            with suppress(Exception):  # a lost scheduler is for the other thread to report
                has_workers = bool(self._client.nthreads())
                if had_workers and not has_workers:
                    grace = Budget(GRACE_SECONDS)
                    tables.show(
                        f"The last worker is lost; waiting up to {GRACE_SECONDS} s for one.", stderr=True
                    )
                had_workers, self._is_deserted = has_workers, not has_workers and grace.is_over
            self._closed.wait(_COUNT_SECONDS)


def _guarded(place: str) -> Callable[[bytes], Any]:
    """A function that runs a pickled task where the package is the same as here, and else says so.

    Dask sends an inner function whole, so this one needs nothing installed.
    """
    ours = caches.package_digest()

    def run_jaxldpc(task: bytes) -> Any:
        import importlib.util

        if importlib.util.find_spec("jaxldpc") is None:
            raise ImportError(f"{place} lacks jaxldpc")
        try:
            theirs = importlib.import_module("jaxldpc.base.caches").package_digest()
        except (ImportError, AttributeError):
            theirs = None
        if theirs != ours:
            raise ImportError(f"{place} has another version of jaxldpc")
        return pickle.loads(task)()

    return run_jaxldpc


@contextmanager
def executor(address: str | None, kept: Path | None) -> Iterator[Executor | None]:
    """None without an address. ``kept`` is the file from which the work can be resumed."""
    if address is None:
        yield None
        return
    resume = "Run the command again; with --out, the work so far is kept and can be resumed."
    if kept:
        resume = f"The work so far is in {kept}: run the same command again to resume."
    with _connected(address) as client, closing(_Watched(client)) as watched:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            client.run_on_scheduler(_guarded(f"the Dask scheduler at {address}"), pickle.dumps(int))
            if not client.nthreads():
                tables.show("The scheduler has no workers yet; waiting for one.", stderr=True)
            yield watched
        except ImportError as error:
            raise InputError(
                f"{error}: install this same jaxldpc on the scheduler and on every worker, and restart them"
            ) from None
        except _NoWorkersError:
            raise ConnectionError(f"the Dask cluster at {address} has lost every worker. {resume}") from None
        except KilledWorker:
            raise ConnectionError(
                f"one task kept killing its Dask workers; check their memory. {resume}"
            ) from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | ClosedClientError):
                raise
            raise ConnectionError(f"lost the Dask scheduler at {address}. {resume}") from None


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the jaxldpc checkout, run pip install ".[dask]"'
        ) from None
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # or a lost message logs a traceback
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
