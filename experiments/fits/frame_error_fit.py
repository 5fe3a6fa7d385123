"""Fit the constants of the frame error model to `frame_error_cases.py`'s curves, and give its misses in dB.

Only the even ones of the first 32 bases are fitted to. The rest are tests, and so are the curves in any FILE.
On the symmetric channel a miss is that of the Gaussian channel whose hard decisions it is.
"""

import argparse
import json
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np
from scipy.interpolate import interp1d
from scipy.optimize import least_squares
from scipy.special import ndtri, ndtri_exp

import jaxldpc as jl
from experiments.fits.frame_error_cases import DATA
from jaxldpc.model import inputs
from jaxldpc.model.protograph import waterfall
from jaxldpc.model.protograph.evolution import Evolution, Support
from jaxldpc.model.protograph.frames import FrameModel

FEWEST_FAILURES, LOWEST, USUAL_MISS = 8, 6e-5, 0.06
SEEN = 32
"""So many bases were in view when the formula's terms were chosen."""


def frames_of(case: dict) -> list[waterfall.FrameStatistics]:
    """One for each point."""
    p = jl.Protograph([list(map(int, row)) for row in case["base"].split()], case["punctured"])
    model, decoder = FrameModel(Evolution(Support.of(p.base)), case["count"]), jl.Decoder(**case["decoder"])
    frame = jax.jit(lambda noise: model.frame(p, case["n"], noise, inputs.channel(case["channel"]), decoder))
    return [jax.tree.map(np.asarray, frame(noise)) for noise, _, _ in case["points"]]


def measured(case: dict) -> np.ndarray:
    """The places of the points that have enough failures, and are in range."""
    _, failures, sent = np.array(case["points"]).T
    return np.flatnonzero((failures >= FEWEST_FAILURES) & (failures > LOWEST * sent))


def misses_of(case: dict, predicted: np.ndarray) -> np.ndarray:
    """How many dB later the model reaches each simulated rate. ``predicted`` is log P at those levels."""
    noise, failures, sent = np.array(case["points"])[measured(case)].T
    db = 20 * np.log10(-ndtri(noise) if case["channel"] == "bsc" else 1 / noise)
    level_at = interp1d(ndtri_exp(np.minimum(predicted, -1e-9)), db, fill_value="extrapolate")
    return level_at(ndtri(failures / sent)) - db


def predictor(frames: list[waterfall.FrameStatistics]) -> Callable[[Sequence[float]], np.ndarray]:
    """From the constants, every frame's log P. Columns are padded, so that few shapes are compiled."""
    width, groups = max(frame.counts.size for frame in frames), {}

    def padded(columns: np.ndarray) -> np.ndarray:
        return np.pad(columns, [(0, 0)] * (columns.ndim - 1) + [(0, width - columns.shape[-1])])

    for i, frame in enumerate(frames):
        samples = frame.samples._replace(errors=padded(frame.samples.errors))
        wide = frame._replace(counts=padded(frame.counts), samples=samples)
        groups.setdefault(samples.entropy.size, {})[i] = wide
    stacks = [jax.tree.map(lambda *leaves: np.stack(leaves), *group.values()) for group in groups.values()]
    order = np.argsort([i for group in groups.values() for i in group])
    logs = jax.jit(jax.vmap(waterfall.log_probability, in_axes=(0, None)))
    return lambda constants: np.concatenate(
        [logs(each, waterfall.FittedConstants(*constants)) for each in stacks]
    )[order]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--cache", type=Path, help="keeps the density evolution, which takes ten minutes")
    given = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    known = pickle.loads(given.cache.read_bytes()) if given.cache and given.cache.exists() else {}
    lines = [line for file in (DATA, *given.files) for line in file.read_text().splitlines()]
    known |= {line: frames_of(json.loads(line)) for line in lines if line not in known}
    if given.cache:
        given.cache.write_bytes(pickle.dumps(known))
    curves = [json.loads(line) for line in lines]
    frames = [[known[line][i] for i in measured(case)] for line, case in zip(lines, curves, strict=True)]
    cases = [case for case, points in zip(curves, frames, strict=True) for _ in points]
    predicted = predictor([frame for points in frames for frame in points])
    ends = np.cumsum([len(points) for points in frames])[:-1]

    def misses(constants: Sequence[float]) -> np.ndarray:
        return np.concatenate(list(map(misses_of, curves, np.split(predicted(constants), ends))))

    names = np.array([case["name"] for case in cases])
    is_ours = np.char.startswith(names, "base ")
    is_seen = np.isin(names, [f"base {i}" for i in range(SEEN)])
    is_fitted = np.isin(names, [f"base {i}" for i in range(0, SEEN, 2)])
    found = least_squares(
        lambda c: misses(c)[is_fitted], waterfall.FITTED, loss="soft_l1", f_scale=USUAL_MISS
    )
    print(waterfall.FittedConstants(*found.x.round(2).tolist()), "\n\nWith the constants in the package:\n")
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
            ("not fitted to", is_seen & ~is_fitted),
            ("drawn afterwards", is_ours & ~is_seen),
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
