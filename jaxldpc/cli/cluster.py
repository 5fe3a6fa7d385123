"""The Dask cluster that `--scheduler` names."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

from jaxldpc.base.errors import InputError
from jaxldpc.cli import tables

CONNECT_SECONDS = 10
_WATCH_SECONDS = 0.05


class _Watched(Executor):
    """Dask's own executor never ends a future whose result was on its way from a lost scheduler."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._pending: set[Future[Any]] = set()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future = self._executor.submit(function, *arguments, **options)
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        return future

    def _watch(self) -> None:
        status = "running"
        while status != "closed":
            time.sleep(_WATCH_SECONDS)
            if (status := self._client.status) == "running":
                continue
            for future in self._pending.copy():
                with suppress(InvalidStateError):
                    future.set_exception(CancelledError())


@contextmanager
def executor(address: str | None, resume: str) -> Iterator[Executor | None]:
    """None without an address. If the cluster is lost, the error ends with ``resume``, which says how to."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the jaxldpc checkout, run pip install ".[dask]"'
        ) from None
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # or a lost message logs a traceback
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            tables.show("The scheduler has no workers yet; waiting for one.", stderr=True)
        try:
            yield _Watched(client)
        except KilledWorker:
            raise ConnectionError(
                f"one task kept killing its Dask workers; check their memory. {resume}"
            ) from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | ClosedClientError):
                raise
            raise ConnectionError(f"lost the Dask scheduler at {address}. {resume}") from None
