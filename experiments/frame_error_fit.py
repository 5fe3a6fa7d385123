"""Fit the constants of the frame error model to `frame_error_cases.py`'s curves, and give its misses in dB.

Only the even-numbered bases are fitted to. The odd ones are tests, and so are the curves in any FILE.
On the symmetric channel a miss is that of the Gaussian channel whose hard decisions it is.
"""

import argparse
import json
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np
from frame_error_cases import DATA
from scipy.optimize import least_squares
from scipy.special import ndtri

import jaxldpc as jl
from jaxldpc.ensembles.protograph import Support
from jaxldpc.model import inputs
from jaxldpc.model.protograph import waterfall
from jaxldpc.model.protograph.decoding import Evolution
from jaxldpc.model.protograph.frames import Frames

FEWEST_FAILURES, LOWEST, USUAL_MISS, LEAST_SLOPE = 8, 6e-5, 0.06, 3.0


def frames_of(case: dict) -> list[waterfall.Frame]:
    """One for each point."""
    p = jl.Protograph([list(map(int, row)) for row in case["base"].split()], case["punctured"])
    model, decoder = Frames(Evolution(Support.of(p.base)), case["count"]), jl.Decoder(**case["decoder"])
    frame = jax.jit(lambda noise: model.frame(p, case["n"], noise, inputs.channel(case["channel"]), decoder))
    return [jax.tree.map(np.asarray, frame(noise)) for noise, _, _ in case["points"]]


def points_of(case: dict, frames: list[waterfall.Frame]) -> list[tuple[dict, waterfall.Frame, float, float]]:
    """With the simulated log P, and its fall for each dB."""
    kept = [i for i, (_, failures, _) in enumerate(case["points"]) if failures >= FEWEST_FAILURES]
    noise, failures, sent = np.array(case["points"])[kept].T
    db, logs = (
        20 * np.log10(-ndtri(noise) if case["channel"] == "bsc" else 1 / noise),
        np.log(failures / sent),
    )
    slopes = -np.polyval(np.polyder(np.polyfit(db, logs, 1 + (len(kept) > 3))), db)
    rows = zip(kept, logs, np.maximum(slopes, LEAST_SLOPE), strict=True)
    return [(case, frames[i], log, slope) for i, log, slope in rows if log > np.log(LOWEST)]


def predictor(frames: list[waterfall.Frame]) -> Callable[[Sequence[float]], np.ndarray]:
    """From the constants, every frame's log P. Columns are padded, so that few shapes are compiled."""
    width, groups = max(frame.counts.size for frame in frames), {}

    def padded(columns: np.ndarray) -> np.ndarray:
        return np.pad(columns, [(0, 0)] * (columns.ndim - 1) + [(0, width - columns.shape[-1])])

    for i, frame in enumerate(frames):
        samples = frame.samples._replace(errors=padded(frame.samples.errors))
        wide = frame._replace(counts=padded(frame.counts), weakness=padded(frame.weakness), samples=samples)
        groups.setdefault(samples.entropy.size, {})[i] = wide
    stacks = [jax.tree.map(lambda *leaves: np.stack(leaves), *group.values()) for group in groups.values()]
    order = np.argsort([i for group in groups.values() for i in group])
    logs = jax.jit(jax.vmap(waterfall.log_probability, in_axes=(0, None)))
    return lambda constants: np.concatenate([logs(each, waterfall.Constants(*constants)) for each in stacks])[
        order
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--cache", type=Path, help="keeps the density evolution, which takes five minutes")
    given = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    known = pickle.loads(given.cache.read_bytes()) if given.cache and given.cache.exists() else {}
    lines = [line for file in (DATA, *given.files) for line in file.read_text().splitlines()]
    known |= {line: frames_of(json.loads(line)) for line in lines if line not in known}
    if given.cache:
        given.cache.write_bytes(pickle.dumps(known))
    cases, frames, logs, slopes = zip(
        *(p for line in lines for p in points_of(json.loads(line), known[line])), strict=True
    )
    predicted = predictor(frames)

    def misses(constants: Sequence[float]) -> np.ndarray:
        return (predicted(constants) - np.array(logs)) / np.array(slopes)

    names = np.array([case["name"] for case in cases])
    is_ours = np.char.startswith(names, "base ")
    is_fitted = np.array([ours and int(name[5:]) % 2 == 0 for name, ours in zip(names, is_ours, strict=True)])
    found = least_squares(
        lambda c: misses(c)[is_fitted], np.zeros(len(waterfall.FITTED)), loss="cauchy", f_scale=USUAL_MISS
    )
    print(waterfall.Constants(*found.x.round(2).tolist()), "\n\nWith the constants in the package:\n")
    miss = misses(waterfall.FITTED)
    iterations = np.array([case["decoder"]["iterations"] for case in cases])
    is_gaussian = np.array([case["channel"] == "awgn" for case in cases])
    kinds = {
        "4 to 12 iterations": is_gaussian & (iterations <= 12),
        "sum-product, 100 iterations": iterations == 100,
        "other channels": ~is_gaussian,
    }
    print("| decoders | bases | points | median | 95% | worst | it is of |\n" + "|---" * 7 + "|")
    for kind, is_kind in kinds.items():
        for label, among in (
            ("fitted to", is_fitted),
            ("ours, not fitted to", is_ours & ~is_fitted),
            ("given", ~is_ours),
        ):
            if (sizes := abs(miss[is_kind & among])).size:
                figures = " | ".join(f"{size:.3f}" for size in np.quantile(sizes, [0.5, 0.95, 1]))
                print(
                    f"| {kind} | {label} | {sizes.size} | {figures} | "
                    f"{names[is_kind & among][sizes.argmax()]} |"
                )
    few = kinds["4 to 12 iterations"]
    print("\nThe worst of each, for 4 to 12 iterations:")
    print(
        {
            str(name): round(float(max(miss[few & (names == name)], key=abs)), 2)
            for name in dict.fromkeys(names)
        }
    )


if __name__ == "__main__":
    main()
