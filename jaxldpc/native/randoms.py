"""Eight xoshiro256++ generators in one vector, and the uniform and normal numbers that they give."""

from typing import Any

import numpy as np

from jaxldpc.native.floats import from_words, log, on_circle, sqrt
from jaxldpc.native.kernel import kernel, word
from jaxldpc.native.lanes import WORDS, load, splat

State = tuple[Any, Any, Any, Any]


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
