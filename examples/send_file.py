"""Send a file as packets over a link that loses a fifth of them, and get it back.

python examples/send_file.py README.md copy.md
"""

import argparse
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxldpc as jl

LOSS, TARGET = 0.2, 1e-4
BLOCK_PACKETS, PACKET_BYTES = 500, 1280
LENGTH_BYTES = 8
"""The file's length goes before it, so that the receiver can drop the padding."""


class Packet(NamedTuple):
    block: int
    column: int
    payload: bytes


def send(code: jl.Code, content: bytes) -> Iterator[Packet]:
    """Each k packets of the file become a block of n."""
    encoder = jl.Encoder(code)
    message = len(content).to_bytes(LENGTH_BYTES, "big") + content
    message += bytes(-len(message) % (encoder.k * PACKET_BYTES))
    for block, data in enumerate(np.frombuffer(message, np.uint8).reshape(-1, encoder.k, PACKET_BYTES)):
        for column, row in enumerate(encoder.encode(data)):
            yield Packet(block, column, row.tobytes())


def receive(code: jl.Code, packets: Iterable[Packet]) -> bytes:
    """The receiver has only the matrix, and the packets that arrived, in any order."""
    blocks: dict[int, list[Packet]] = {}
    for packet in packets:
        blocks.setdefault(packet.block, []).append(packet)
    information, message = jl.Encoder(code).information, bytearray()
    while len(message) < LENGTH_BYTES + int.from_bytes(message[:LENGTH_BYTES], "big"):
        block = len(message) // (information.size * PACKET_BYTES)
        word, erased = np.zeros((BLOCK_PACKETS, PACKET_BYTES), np.uint8), np.ones(BLOCK_PACKETS, bool)
        for packet in blocks.get(block, []):
            word[packet.column], erased[packet.column] = np.frombuffer(packet.payload, np.uint8), False
        symbols, known = jl.decode(code, word, erased)
        if not known[information].all():
            sys.exit(f"Block {block} lost too many packets: {erased.sum()} of {BLOCK_PACKETS}.")
        message += symbols[information].tobytes()
    return bytes(message[LENGTH_BYTES:][: int.from_bytes(message[:LENGTH_BYTES], "big")])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="the file to send")
    parser.add_argument("copy", type=Path, help="where the receiver writes it")
    parser.add_argument("--seconds", type=float, default=30, help="for the search (default: %(default)s)")
    arguments = parser.parse_args()
    try:
        content = arguments.source.read_bytes()
    except OSError as error:
        parser.error(f"cannot read {arguments.source}: {error.strerror}")

    print(f"Searching for a code of {BLOCK_PACKETS} packets that survives a loss of {LOSS:.0%}...")
    found = jl.search(
        n=BLOCK_PACKETS,
        epsilon=LOSS,
        target=TARGET,
        max_var_degree=8,
        max_check_degree=20,
        time_limit=arguments.seconds,
    )
    print(f"Rate {found.rate:.3f}; under peeling a block fails with probability {found.probability:.1e}.")

    rng = np.random.default_rng(0)
    sent = list(send(found.code, content))
    arrived = [sent[i] for i in rng.permutation(len(sent)) if rng.random() >= LOSS]
    print(f"Lost {len(sent) - len(arrived)} of {len(sent)} packets.")

    copy = receive(found.code, arrived)
    if copy != content:
        sys.exit("The copy differs from the file.")
    arguments.copy.write_bytes(copy)
    print(f"Recovered all {len(copy):,} bytes into {arguments.copy}.")


if __name__ == "__main__":
    main()
