"""The searches behind the README's tables, each on one thread, judged afresh by plain simulation.

No test would notice a slightly worse search, so run this before and after a change to it. To measure another
checkout, put it on PYTHONPATH. Seeds differ by about 0.03 dB, or 0.001 in rate.
"""

import argparse
from pathlib import Path

import jaxldpc as jl

TARGET = 1e-4
JUDGE = {"decoder": jl.Decoder("offset-min-sum", 5, bits=6), "count": "information", "channel": "awgn"}
RADIO = {**JUDGE, "encodable": True, "time_limit": 300}
WIFI = {
    "n": 1944,
    "rate": 0.5,
    "circulant": 81,
    "max_edges": 6966,
    "max_var_degree": 11,
    "max_check_degree": 9,
}
NR = {"circulant": 104, "puncture": True, "max_check_degree": 10}
FAMILY = {"k": 1040, "n": (1560, 2080, 3120), "max_edges": (5408, 8008, 12584), "max_var_degree": 16}
ERASURES = {"n": 5000, "epsilon": 0.5, "max_var_degree": 13, "max_check_degree": 10, "time_limit": 300}
CASES = {
    "wifi": {**RADIO, **WIFI},
    "5g": {**RADIO, **NR, "n": 2080, "rate": 0.5, "max_edges": 8008, "max_var_degree": 9},
    "family": {**RADIO, **NR, **FAMILY, "time_limit": 450},
    "erasures": ERASURES,
    "punctured": {**ERASURES, "puncture": True},
}


def crossing(code: jl.Code) -> str:
    found = jl.simulate(code, **JUDGE, target=TARGET, failures=200, seed=1, threads=1).crossing
    return f"{found.level:.3f} ± {(found.interval[1] - found.interval[0]) / 2:.3f} dB"


def figures(found: jl.Search, case: dict) -> str:
    """The rate where that was sought, and else the level at which each member reaches the target."""
    if "epsilon" in case:
        low, high = found.interval
        return f"rate {found.rate:.4f}, at {found.probability:.1e} [{low:.1e}, {high:.1e}]"
    return ", ".join(crossing(member.code) for member in found.members or [found])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, help="in place of each case's own limit")
    parser.add_argument("--keep", type=Path, help="a folder for the matrices")
    given = parser.parse_args()
    print("| search | seed | seconds | matrices | result |\n|---|---|---|---|---|")
    for name in given.cases:
        case = {**CASES[name], "time_limit": given.seconds or CASES[name]["time_limit"]}
        out = given.keep and given.keep / f"{name}_{given.seed}.{'qc' if 'circulant' in case else 'npz'}"
        found = jl.search(**case, target=TARGET, seed=given.seed, threads=1, out=out)
        cells = name, given.seed, case["time_limit"], found.candidates, figures(found, case)
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
