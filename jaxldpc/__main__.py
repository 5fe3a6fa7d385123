"""The console script. It sets up the process before any library loads."""

import gc
import os

_OBJECTS_A_COLLECTION = 100_000
"""At Python's default of 700, a short command spends much of its time collecting while libraries load."""


def main() -> None:
    # Our matrices are too small to gain from BLAS threads, and each thread reserves 40 MiB.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    from jaxldpc import cli

    try:
        cli.main()
    finally:
        gc.freeze()  # spares the collections at exit


if __name__ == "__main__":
    main()
