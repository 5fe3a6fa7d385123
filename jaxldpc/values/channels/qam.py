"""Square QAM with Gray labels, as in Wi-Fi."""

import numpy as np

from jaxldpc.values.channels.constellation import Constellation


class Qam(Constellation):
    """The first half of a symbol's bits choose its real part, and the rest its imaginary part.

    The two parts are independent, so it is sent as two real symbols, each with half of the energy.
    """

    def __init__(self, bits: int) -> None:
        self.name, self.adjective, self.bits_a_symbol = f"{2**bits}qam", f"{2**bits}-QAM", bits
        places = np.arange(2 ** (bits // 2))
        amplitudes = (places - places.mean())[np.argsort(places ^ places >> 1)]
        self._axes = amplitudes[None] / np.sqrt(2 * np.mean(amplitudes**2))
