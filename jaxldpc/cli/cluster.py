"""The Dask cluster that `--scheduler` names."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from jaxldpc.base.errors import InputError
from jaxldpc.cli import tables

CONNECT_SECONDS = 10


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
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # or a lost message logs a traceback
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            tables.show("The scheduler has no workers yet; waiting for one.", stderr=True)
        try:
            yield client.get_executor(pure=False)
        except KilledWorker:
            raise ConnectionError(
                f"one task kept killing its Dask workers; check their memory. {resume}"
            ) from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | ClosedClientError):
                raise
            raise ConnectionError(f"lost the Dask scheduler at {address}. {resume}") from None
