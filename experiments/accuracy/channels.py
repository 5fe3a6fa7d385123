"""Block error rates on QAM and fading: `simulate`, beside real words through Sionna's mapper and demapper.

Both use the same decoder. It needs Sionna, and a matrix with no punctured column.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from scipy.stats import binomtest
from sionna.phy.channel import AWGN
from sionna.phy.mapping import Demapper, Mapper

import jaxldpc as jl

DECODER = jl.Decoder("offset-min-sum", iterations=10, bits=6)
LEVELS = {"rayleigh": (1, 3.6), "16qam": (4, 4.1), "64qam": (6, 6.6), "256qam": (8, 9.2)}
"""The bits a symbol, and an Eb/N0 in the waterfall of a code of rate 1/2."""


def through_qam(words: np.ndarray, bits: int, sigma: float) -> np.ndarray:
    """Sionna alternates the axes, and its ratios are log P(1)/P(0)."""
    order = np.arange(words.shape[1]).reshape(-1, 2, bits // 2).swapaxes(1, 2).ravel()
    sent, density = Mapper("qam", bits)(torch.tensor(words[:, order], dtype=torch.float32)), 2 * sigma**2
    ratios = Demapper("app", "qam", bits)(AWGN()(sent, density), torch.tensor(density))
    return -ratios.numpy()[:, np.argsort(order)]


def through_fading(words: np.ndarray, sigma: float) -> np.ndarray:
    """A complex gain, which the receiver divides out."""
    gains, density = torch.randn(words.shape, dtype=torch.complex64), 2 * sigma**2
    received = AWGN()(gains * Mapper("pam", 1)(torch.tensor(words, dtype=torch.float32)), density)
    return -Demapper("app", "pam", 1)(received / gains, density / gains.abs() ** 2).numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("matrix", type=Path)
    parser.add_argument("--batches", type=int, default=40, help="of 100 frames")
    options = parser.parse_args()
    code, rng, frames = jl.read_code(options.matrix), np.random.default_rng(0), 100 * options.batches
    encoder = jl.Encoder(code)
    for name, (bits, ebn0) in LEVELS.items():
        ours = jl.simulate(code, ebn0=ebn0, channel=name, decoder=DECODER, frames=10 * frames).points[0]
        failures = 0
        for _ in range(options.batches):
            words = encoder.encode(rng.integers(2, size=(encoder.k, 100), dtype=np.uint8)).T
            ratios = through_fading(words, ours.sigma) if bits == 1 else through_qam(words, bits, ours.sigma)
            failures += int((jl.decode_llrs(code, ratios, decoder=DECODER).bits != words).any(1).sum())
        low, high = binomtest(failures, frames).proportion_ci()
        theirs = f"{failures / frames:.4f} [{low:.4f}, {high:.4f}]"
        print(f"{name} at {ebn0} dB: simulate {ours.probability:.4f}, Sionna {theirs}", flush=True)


if __name__ == "__main__":
    main()
