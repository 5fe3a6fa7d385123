"""Random numbers in kernels: SplitMix64 by random access, and eight xoshiro256++ generators in a vector."""

from typing import Any

import numpy as np

from jaxldpc.native.floats import from_words, log, on_circle, sqrt
from jaxldpc.native.kernel import kernel, part
from jaxldpc.native.lanes import WORDS, load, splat

State = tuple[Any, Any, Any, Any]


def stream(*entropy: int) -> np.uint64:
    """The key of a family of random streams."""
    return np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]


def random_key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)


@kernel
def mix(z: np.uint64) -> np.uint64:
    """SplitMix64's finaliser."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def word(key: np.uint64, index: int) -> np.uint64:
    """Word ``index`` of the SplitMix64 stream ``key``. Random access makes results independent of threads."""
    return mix(key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15))


@part
def coin(key: np.uint64, index: int) -> bool:
    """A random bit."""
    return word(key, index) >> np.uint64(63) == 1


@kernel
def below(key: np.uint64, index: int, size: int) -> int:
    """A uniform integer in [0, size)."""
    return int((word(key, index) >> np.uint64(11)) * (1.0 / 2**53) * size)


@kernel
def seeded(key: np.uint64, scratch: np.ndarray) -> State:
    """``scratch`` has 4 rows of 8 words."""
    for i in range(4 * WORDS):
        scratch[i // WORDS, i % WORDS] = word(key, i)
    return load(scratch, 0), load(scratch, 1), load(scratch, 2), load(scratch, 3)


@kernel
def advance(state: State) -> tuple[Any, State]:
    """512 random bits, and the next state."""
    s0, s1, s2, s3 = state
    total = s0 + s3
    random = ((total << splat(23)) | (total >> splat(41))) + s0
    shifted = s1 << splat(17)
    s2 ^= s0
    s3 ^= s1
    s1 ^= s2
    s0 ^= s3
    s2 ^= shifted
    return random, (s0, s1, s2, (s3 << splat(45)) | (s3 >> splat(19)))


@kernel
def uniform(state: State) -> tuple[Any, State]:
    """16 numbers in (0, 1], on a grid of 2⁻³¹ near 0."""
    random, state = advance(state)
    return (from_words(random) + 0.5) * 2.0**-31, state


@kernel
def normal(state: State) -> tuple[Any, Any, State]:
    """Twice 16 standard normal numbers, by Box and Muller's method. The tails end at 6.6."""
    height, state = uniform(state)
    turn, state = uniform(state)
    radius = sqrt(0 - 2 * log(height, portable=True))
    cosine, sine = on_circle(turn)
    return radius * cosine, radius * sine, state
