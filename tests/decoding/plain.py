"""Belief propagation as it is defined, a check at a time, in NumPy."""

import numpy as np
from scipy import sparse


def quantised(llrs, bits, step):
    return np.sign(llrs) * np.minimum(np.floor(np.abs(llrs) / step + 0.5), 2 ** (bits - 1) - 1)


def plain_decode(matrix, llrs, decoder, stop_early=False, syndrome=0):
    """The final ratios and the iterations of each frame, in float64 or in integers."""
    matrix, fixed, step = sparse.csr_array(matrix).astype(int), decoder.bits is not None, decoder.step or 1
    most, limit = (2 ** (decoder.bits - 1) - 1, 2 ** (decoder.bits + 1) - 1) if fixed else (1e30, np.inf)
    channel = quantised(llrs, decoder.bits, step) if fixed else np.array(llrs, float)
    checks = np.split(matrix.indices, matrix.indptr[1:-1])
    beliefs, messages = channel.copy(), [np.zeros((len(llrs), bits.size)) for bits in checks]
    syndrome = np.broadcast_to(syndrome, (len(llrs), len(checks)))
    final, taken = np.zeros_like(channel), np.zeros(len(llrs), int)
    for iteration, (scale, offset) in enumerate(decoder.corrections().T, 1):
        total = channel.copy()
        for bits, message, s in zip(checks, messages, syndrome.T, strict=True):
            t = np.clip(beliefs[:, bits] - message, -limit, limit)
            others = t[:, np.nonzero(1 - np.eye(bits.size))[1].reshape(bits.size, max(bits.size - 1, 0))]
            size = scale * np.abs(others).min(2, initial=most)
            size = np.floor(size + 1e-9) - quantised(offset, decoder.bits, step) if fixed else size - offset
            message[:] = np.where(others < 0, -1, 1).prod(2) * np.maximum(size, 0)
            if decoder.rule == "sum-product":
                message[:] = 2 * np.arctanh(np.tanh(others / 2).prod(2) * (1 - 2e-13))
            message *= (-1.0) ** s[:, None]
            total[:, bits] += message
            if decoder.schedule == "layered":
                beliefs[:, bits] = np.clip(t + message, -limit, limit)
        if decoder.schedule == "flooding":
            beliefs = np.clip(total, -limit, limit)
        holds = ((beliefs < 0) @ matrix.T % 2 == syndrome).all(1)
        ends = (taken == 0) & ((holds & stop_early) | (iteration == decoder.iterations))
        final[ends], taken[ends] = beliefs[ends], iteration
    return final * step, taken
