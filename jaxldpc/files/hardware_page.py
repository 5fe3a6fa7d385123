"""The page that describes an export. With the constants, it is all that an encoder and a decoder need."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxldpc import __version__
from jaxldpc.decoding.vectors import FrameGroup
from jaxldpc.files.hardware import Contents, runs

_MOST_LISTED = 24
"""A longer list, or a base with more rows, is left to the constants."""
_MOST_COLUMNS = 36


def description(contents: Contents) -> str:
    name = contents.name
    paragraphs = (
        f"# {name}",
        f"Written by jaxldpc {__version__}. `{name}.h`, `{name}_pkg.sv` and `{name}.m` hold the same "
        "constants, which go by their plain names here. Everything counts from 0.",
        *_code(contents),
        *_encoder(contents),
        *_decoder(contents),
        *_vectors(contents),
    )
    return "\n\n".join(paragraphs) + "\n"


def level_in_words(contents: Contents, noise: float) -> str:
    """In the channel's usual unit first, and then in the others."""
    levels, usual = contents.channel.levels(noise, contents.rate), contents.channel.usual_unit.name
    words = {"ebn0": "Eb/N0 {:.2f} dB", "esn0": "Es/N0 {:.2f} dB"}
    names = sorted(levels, key=lambda name: name != usual)
    first, *others = (words.get(name, name + " {:.5g}").format(levels[name]) for name in names)
    return f"{first} ({', '.join(others)})" if others else first


def origin(group: FrameGroup) -> str:
    return "all that were drawn" if group.tried is None else f"only the failures among {group.tried:,} frames"


def spans(groups: Iterable[FrameGroup]) -> Iterator[tuple[str, FrameGroup]]:
    """Each group with the numbers of its frames."""
    first = 0
    for group in groups:
        yield _span(first, group.frames), group
        first += group.frames


def _code(contents: Contents) -> Iterator[str]:
    lift, base = contents.lift, contents.base()
    (height, width), z = lift.shape, lift.z
    yield "## The code"
    hidden = "Every bit is sent, in order."
    if contents.punctured:
        hidden = (
            f"Bits {_bits(contents.punctured, 'punctured')} are punctured, and the other "
            f"{contents.n - len(contents.punctured)} are sent, in order."
        )
    yield (
        f"A codeword x has n = {contents.n} bits, and satisfies H·x = 0 modulo 2. The k = "
        f"{contents.information.size} data bits stand, in order, at bits "
        f"{_bits(contents.information, 'information')}. {hidden} The rate is {contents.rate:.4f}."
    )
    blocks = f"H has {height} by {width} blocks of size Z = {z}, and {lift.shifts.size * z} ones."
    if z == 1:
        blocks += " It is not quasi-cyclic, so a block is one bit and every shift is 0."
    elif not lift.single():
        blocks += " Some blocks are sums of circulants, so there is no table `base`."
    yield (
        f"{blocks} Block row r has the circulants e from `row_start[r]` to `row_start[r + 1]` − 1. Each puts "
        "bit `column[e]`·Z + (i + `shift[e]`) mod Z into check r·Z + i, for i from 0 to Z − 1: it is the "
        "identity, shifted right. **The rows stand in the decoder's order.**"
    )
    if base is not None and height <= _MOST_LISTED and width <= _MOST_COLUMNS:
        size = max(len(str(z - 1)), 2)
        yield "`base` has the same shifts, and −1 for a zero block:"
        yield "\n".join("    " + " ".join(f"{shift:{size}}" for shift in row) for row in base)


def _encoder(contents: Contents) -> Iterator[str]:
    yield "## The encoder"
    steps, (height, width) = contents.steps, contents.lift.shape
    if steps is None:
        yield (
            "The matrix is not encodable as Wi-Fi's and 5G's are, so `encodable` is 0 and there are no "
            "steps. The codeword is the only solution of H·x = 0 that has the data in its places."
        )
        if contents.generator is not None:
            yield (
                f"`{contents.name}_generator.hex` has a generator matrix, one bit a line: line i·n + j is "
                "bit j of row i. The codeword is the XOR of the rows i at which the data has a 1."
            )
        return
    yield (
        "x[c] is block c of the codeword, and + is XOR. rot(v, s) has bit (i + s) mod Z of v at place i: "
        "with bit 0 as the least significant, it rotates right by s."
    )
    lines = [
        f"The data fills blocks {_span(0, width - height)}, and the other blocks start as 0. Let sum(r) be "
        "Σ rot(x[`column[e]`], `shift[e]`) over the circulants e of block row r, with x as it then stands. "
        "The data's share of it need be found only once."
    ]
    if steps.first is not None:
        terms = _listed((_rotated(f"sum({row})", shift) for row, shift in steps.terms), " + ", ", which is ")
        inverse = _listed((_rotated("t", shift) for shift in steps.inverse), " + ", ", which is ")
        lines += [
            f"t = Σ rot(sum(`term_row[j]`), `term_shift[j]`) over the `terms`{terms}.",
            f"x[`first_column`] = x[{steps.first}] = Σ rot(t, `inverse_shift[j]`) over the "
            f"`inverse_terms`{inverse}.",
        ]
    solved = (f"x[{column}] = {_rotated(f'sum({row})', shift)}" for row, column, shift in steps.substitutions)
    lines.append(
        "For each j of the `substitutions` in turn, x[`solve_column[j]`] = rot(sum(`solve_row[j]`), "
        f"`solve_shift[j]`){_listed(solved, ', ', ': ')}."
    )
    yield "\n".join(f"{number}. {line}" for number, line in enumerate(lines, 1))


def _decoder(contents: Contents) -> Iterator[str]:
    decoder, arithmetic, (scales, shift, offsets) = (
        contents.decoder,
        contents.arithmetic,
        contents.corrections(),
    )
    most, top, is_layered = arithmetic.most_message, arithmetic.most_belief, decoder.form.is_layered
    yield "## The decoder"
    yield (
        f"It is {decoder.schedule} min-sum in integers, for at most {decoder.iterations} iterations. Inputs "
        f"and messages have {arithmetic.bits} bits and lie within ±{most}. Beliefs have "
        f"{arithmetic.bits + 2} bits, and clip saturates to ±{top}, never to −{top + 1}. An LLR L = log "
        f"P(0)/P(1) becomes the input sign(L)·min(floor(|L|/{arithmetic.step!r} + 1/2), {most}), so positive "
        "means 0. A punctured bit's input is 0."
    )
    yield (
        "Each bit's belief starts as its input, and each check's message to each of its bits as 0. An "
        "iteration takes the checks in order, from check 0. A check first finds t for all its bits, and then "
        "does the rest for each:"
    )
    yield "\n".join(
        [
            "    t       = clip(belief - message)",
            f"    m       = the least of {most} and the other bits' |t|",
            f"    size    = max(((m * scale) >> {shift}) - offset, 0)",
            "    message = -size if an odd number of the other bits have t < 0, and else size",
            *["    belief  = clip(t + message)"] * is_layered,
        ]
    )
    if not is_layered:
        schedule = "After the last check, each belief becomes clip(input + all its messages), summed exactly."
    elif contents.lift.single():
        schedule = "The checks of one block row share no bit, so they may run at once."
    else:
        schedule = "Where a block is a sum of circulants, its checks share bits, and must run one by one."
    yield f"{_by_iteration('scale', scales)} {_by_iteration('offset', offsets)} {schedule}"
    yield (
        "A bit is decided 1 if its belief is negative, and else 0. After each whole iteration, and never "
        "before the first, the frame ends if the decisions satisfy every check."
    )


def _vectors(contents: Contents) -> Iterator[str]:
    yield "## The vectors"
    yield (
        f"There are {len(contents.frames.data)} frames of random data, from seed {contents.seed}. Each file "
        "has one hexadecimal value a line, for `$readmemh`, frame after frame and bit 0 first. "
        "Signed values are in two's complement, of just the width below."
    )
    rows = (
        (
            f"`{contents.name}_{memory.name}.hex`",
            memory.length or 1,
            f"{memory.bits}{', signed' * memory.is_signed}",
            memory.meaning,
        )
        for memory in contents.memories()
    )
    yield _table(("file", "values a frame", "bits", "holds"), rows)
    yield (
        f"The channel is {contents.channel.name}. Each LLR was drawn for a sent 0 and given its bit's "
        "sign, as behind a scrambler. Frames that were kept because they fail say nothing of the error rate."
    )
    groups = (
        (span, level_in_words(contents, group.noise), origin(group), group.failures)
        for span, group in spans(contents.groups)
    )
    yield _table(("frames", "level", "kept", "failed"), groups)


def _by_iteration(name: str, values: np.ndarray) -> str:
    if (values == values[0]).all():
        return f"`{name}` is {values[0]} in every iteration."
    return f"`{name}` has a value for each iteration{_listed(map(str, values), ', ', ': ')}."


def _bits(bits: Any, name: str) -> str:
    listed = _listed(map(_span, *runs(bits)), ", ")
    return listed or f"in the runs that `{name}_first` and `{name}_length` give"


def _span(first: int, count: int) -> str:
    return f"{first} to {first + count - 1}" if count > 1 else str(first) if count else "none"


def _rotated(block: str, shift: int) -> str:
    return f"rot({block}, {shift})" if shift else block


def _listed(items: Iterable[str], separator: str, lead: str = "") -> str:
    """Nothing, unless the list is short."""
    found = list(items)
    return lead + separator.join(found) if 0 < len(found) <= _MOST_LISTED else ""


def _table(heads: tuple[str, ...], rows: Iterable[tuple[Any, ...]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (heads, ("---",) * len(heads), *rows))
