"""How soon `simulate` obeys a time limit and Ctrl-C at n = 64,800, where every frame fails. Run it idle."""

import os
import signal
import threading
import time

import jaxldpc as jl

LIMIT = 1.0
CASES = {
    "peeling": {"epsilon": 0.43},
    "ml": {"epsilon": 0.5, "decoder": "ml"},
    **{name: {"ebn0": 0.5, "decoder": name} for name in ("layered", "flooding", "min-sum")},
    "6 bits": {"ebn0": 0.5, "decoder": jl.Decoder("offset-min-sum", bits=6)},
    "8 bits, 64qam": {"ebn0": 3, "channel": "64qam", "decoder": jl.Decoder("offset-min-sum", bits=8)},
}


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    code = jl.build(jl.Ensemble.regular(3, 6), 64_800).matrix
    print("| decoder | seconds past a limit of 1 s | frames | seconds after Ctrl-C |\n|---|---|---|---|")
    for name, options in CASES.items():
        jl.simulate(code, **options, time_limit=0.1)
        began = time.perf_counter()
        points = jl.simulate(code, **options, frames=10**12, time_limit=LIMIT).points
        late = time.perf_counter() - began - LIMIT
        threading.Timer(LIMIT, os.kill, (os.getpid(), signal.SIGINT)).start()
        began = time.perf_counter()
        assert jl.simulate(code, **options, frames=10**12).interrupted
        frames = sum(point.frames for point in points)
        print(f"| {name} | {late:.2f} | {frames:,} | {time.perf_counter() - began - LIMIT:.2f} |", flush=True)


if __name__ == "__main__":
    main()
