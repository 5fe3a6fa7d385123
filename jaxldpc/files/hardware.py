"""What a hardware team takes: one list of constants, in C, SystemVerilog and MATLAB, and .hex vectors."""

import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxldpc.codes.circulants import Lift
from jaxldpc.codes.encodable import EncodingSteps
from jaxldpc.decoding.vectors import FrameGroup, GoldenFrames
from jaxldpc.values.arithmetic import NUDGE, FixedPoint
from jaxldpc.values.channels import Channel
from jaxldpc.values.decoders import Decoder

_MOST_BASE_CELLS = 2**16
_MOST_SCALE_SHIFT = 16
_PREFIX = "ldpc_"
_LONGEST_NAME = 40
_LINE = 100
_PAGE = 256
"""The entries in one vector of SystemVerilog. A simulator builds the whole vector to read one of them."""
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


class Constant(NamedTuple):
    """A number or an array of whole numbers. An array names the constants that are its sizes."""

    name: str
    value: Any
    meaning: str
    sizes: tuple[str, ...] = ()


class Memory(NamedTuple):
    """A file for `$readmemh`. ``length`` names the constant that counts the values in each of its rows."""

    name: str
    values: np.ndarray
    length: str
    bits: int
    meaning: str

    @property
    def is_signed(self) -> bool:
        return self.name in ("inputs", "beliefs")


class Contents(NamedTuple):
    name: str
    """An identifier in all three languages, with which each file's name begins."""
    lift: Lift
    punctured: tuple[int, ...]
    information: np.ndarray
    steps: EncodingSteps | None
    generator: np.ndarray | None
    decoder: Decoder
    channel: Channel
    counted: str
    """The bits by which a frame fails: "all" or "information"."""
    seed: int
    frames: GoldenFrames
    groups: tuple[FrameGroup, ...]

    @property
    def n(self) -> int:
        return self.lift.shape[1] * self.lift.z

    @property
    def rate(self) -> float:
        return self.information.size / (self.n - len(self.punctured))

    @property
    def arithmetic(self) -> FixedPoint:
        return FixedPoint.of(self.decoder.bits, self.decoder.step)

    def base(self) -> np.ndarray | None:
        """The shifts, and −1 for a zero block. None if no such table can hold the matrix, or should."""
        lift = self.lift
        if lift.z == 1 or not lift.single() or lift.shape[0] * lift.shape[1] > _MOST_BASE_CELLS:
            return None
        base = np.full(lift.shape, -1)
        base[lift.rows, lift.columns] = lift.shifts
        return base

    def corrections(self) -> tuple[np.ndarray, int, np.ndarray]:
        """Each iteration's scale as a numerator, the least shift that makes all exact, and the offsets."""
        (scales, offsets), sizes = self.decoder.corrections(), np.arange(1, self.arithmetic.most_message + 1)
        distinct, places = np.unique(scales, return_inverse=True)
        products = np.floor(distinct[:, None] * sizes + NUDGE).astype(int)
        for shift in range(_MOST_SCALE_SHIFT + 1):
            numerators = -(-(products << shift) // sizes).min(1)
            if np.array_equal(numerators[:, None] * sizes >> shift, products):
                break
        return numerators[places], shift, self.arithmetic.quantise(offsets).astype(int)

    def sections(self) -> dict[str, list[Constant]]:
        return {
            "The code": list(self._code()),
            "The encoder": list(self._encoder()),
            "The decoder": list(self._decoder()),
            "The vectors": [Constant("frames", len(self.frames.data), "in the .hex files")],
        }

    def memories(self) -> Iterator[Memory]:
        frames, bits = self.frames, self.arithmetic.bits
        counted = "a bit" if self.counted == "all" else "an information bit"
        yield Memory("data", frames.data, "k", 1, "the encoder's input")
        yield Memory("codewords", frames.codewords, "n", 1, "its output, with any punctured bits")
        yield Memory("inputs", frames.inputs, "n", bits, "the decoder's input")
        yield Memory("beliefs", frames.beliefs, "n", bits + 2, "its final beliefs")
        yield Memory(
            "iterations",
            frames.iterations,
            "",
            self.decoder.iterations.bit_length(),
            "the iterations run, from 1",
        )
        yield Memory("converged", frames.converged, "", 1, "1 if the decisions satisfy every check")
        yield Memory("failed", frames.failed, "", 1, f"1 if {counted} is decided wrongly")

    def _code(self) -> Iterator[Constant]:
        lift, base = self.lift, self.base()
        yield Constant("n", self.n, "bits in a codeword, with any punctured ones")
        yield Constant("k", self.information.size, "information bits")
        yield Constant("sent", self.n - len(self.punctured), "bits that are sent")
        yield Constant("z", lift.z, "the size of a block")
        yield Constant("block_rows", lift.shape[0], "the row order is the decoder's: block row r is layer r")
        yield Constant("block_columns", lift.shape[1], "block c holds bits c*Z to c*Z + Z - 1")
        if base is not None:
            meaning = "shift s: row i of the block has its 1 in column (i + s) mod Z; -1: a zero block"
            yield Constant("base", base, meaning, ("block_rows", "block_columns"))
        starts = np.searchsorted(lift.rows, np.arange(lift.shape[0] + 1))
        meaning = "block row r has the circulants from row_start[r] to row_start[r + 1] - 1"
        yield Constant("row_start", starts, meaning, ("block_rows + 1",))
        yield from _table(
            "circulants",
            "H as a list, row by row",
            column=(lift.columns, "each circulant's block column"),
            shift=(lift.shifts, "row i of a circulant has its 1 in column (i + shift) mod Z"),
        )
        for name, bits, meaning in (
            ("information", self.information, "carry the data, in order"),
            ("punctured", self.punctured, "are not sent"),
        ):
            first, length = runs(bits)
            columns = {
                f"{name}_first": (first, "each run's first bit"),
                f"{name}_length": (length, "each run's length"),
            }
            yield from _table(f"{name}_runs", f"runs of bits that {meaning}", **columns)

    def _encoder(self) -> Iterator[Constant]:
        steps = self.steps or EncodingSteps(None, (), (), ())
        terms = np.array(steps.terms, int).reshape(-1, 2).T
        substitutions = np.array(steps.substitutions, int).reshape(-1, 3).T
        first = -1 if steps.first is None else steps.first
        yield Constant("encodable", int(self.steps is not None), "1 if these steps encode, and else 0")
        yield Constant("first_column", first, "the parity block that is solved for first, or -1")
        yield from _table(
            "terms",
            "terms of t, a sum of block rows",
            term_row=(terms[0], "each term's block row"),
            term_shift=(terms[1], "each term's rotation"),
        )
        yield from _table(
            "inverse_terms",
            "rotations of t that add up to the first parity block",
            inverse_shift=(steps.inverse, "those rotations"),
        )
        yield from _table(
            "substitutions",
            "steps that give the other parity blocks, in order",
            solve_row=(substitutions[0], "the block row that each step sums"),
            solve_column=(substitutions[1], "the block that each step gives"),
            solve_shift=(substitutions[2], "each step's rotation of its sum"),
        )

    def _decoder(self) -> Iterator[Constant]:
        arithmetic, (scales, shift, offsets) = self.arithmetic, self.corrections()
        yield Constant("layered", int(self.decoder.form.is_layered), "1 for layered, 0 for flooding")
        yield Constant("llr_step", arithmetic.step, "the log P(0)/P(1) that the integer 1 stands for")
        yield Constant("message_bits", arithmetic.bits, "of an input or a message, in two's complement")
        yield Constant("message_max", arithmetic.most_message, "they saturate at plus or minus this")
        yield Constant("belief_bits", arithmetic.bits + 2, "of a belief, in two's complement")
        yield Constant("belief_max", arithmetic.most_belief, "it saturates at plus or minus this")
        yield Constant("scale_shift", shift, "a size m becomes max(((m*scale) >> this) - offset, 0)")
        yield from _table(
            "max_iterations",
            "a frame ends sooner once every check holds",
            scale=(scales, "each iteration's scale, times 2^scale_shift"),
            offset=(offsets, "each iteration's offset, in whole steps"),
        )


def runs(bits: Any) -> tuple[np.ndarray, np.ndarray]:
    """The first bit and the length of each run of consecutive ones."""
    bits = np.array(bits, int)
    starts = np.flatnonzero(np.diff(bits, prepend=-2) != 1)
    return bits[starts], np.diff(starts, append=bits.size)


def _table(size: str, meaning: str, **columns: tuple[Any, str]) -> Iterator[Constant]:
    """Arrays of one size, after the constant that gives it."""
    arrays = [
        Constant(name, np.array(values, int), text, (size,)) for name, (values, text) in columns.items()
    ]
    yield Constant(size, arrays[0].value.size, meaning)
    yield from arrays


def identifier(name: str) -> str:
    """The prefix keeps it apart from every keyword, standard header and MATLAB function."""
    words = "_".join(re.findall("[a-z0-9]+", name.lower())).removeprefix(_PREFIX)
    return _PREFIX + (words[:_LONGEST_NAME].rstrip("_") or "code")


def hexadecimal(values: np.ndarray, bits: int) -> bytes:
    """One value a line, in two's complement of so many bits."""
    words, digits = values.astype(np.int32).ravel() & (1 << bits) - 1, -(-bits // 4)
    lines = np.full((words.size, digits + 1), ord("\n"), np.uint8)
    for place in range(digits):
        lines[:, digits - 1 - place] = _DIGITS[words >> 4 * place & 15]
    return lines.tobytes()


def c_header(contents: Contents) -> str:
    prefix = contents.name.upper()

    def declared(constant: Constant) -> Iterator[str]:
        name, value, meaning, sizes = constant
        if not sizes:
            yield f"#define {prefix}_{name.upper()} {value if value >= 0 else f'({value})'} /* {meaning} */"
            return
        kind = "int16_t" if value.max(initial=0) <= np.iinfo(np.int16).max else "int32_t"
        shape = "".join(f"[{prefix}_{size.upper()}]" for size in sizes) if value.size else "[1]"
        yield f"/* {meaning}{'' if value.size else ' (there is none)'} */"
        yield f"{prefix}_TABLE {kind} {contents.name}_{name}{shape} = {{"
        if value.ndim == 2:
            yield from (f"    {{{row}}}," for row in _aligned(value, str, ", "))
        else:
            yield from _wrapped(", ".join(map(str, value)) or "0", 4)
        yield "};"

    return _text(
        f"/* {_title(contents)} */",
        f"#ifndef {prefix}_H\n#define {prefix}_H\n\n#include <stdint.h>\n",
        f"#ifdef __GNUC__\n#define {prefix}_TABLE __attribute__((unused)) static const",
        f"#else\n#define {prefix}_TABLE static const\n#endif",
        *_sections(contents, "/* ---- {} ---- */", declared),
        "\n#endif",
    )


def verilog_package(contents: Contents) -> str:
    """Icarus has no parameters that are arrays. So each table is a constant function, in pages.

    Yosys has no `return`. Verilator wants a time scale just where the user's files have one.
    """

    def declared(constant: Constant) -> Iterator[str]:
        name, value, meaning, sizes = constant
        if not sizes:
            kind = "real" if isinstance(value, float) else "int"
            yield f"  localparam {kind} {name.upper()} = {value};  // {meaning}"
            return
        bits, size = int(value.max(initial=1)).bit_length() + 1, min(max(value.size, 1), _PAGE)

        def literal(number: int) -> str:
            return f"{'-' * (number < 0)}{bits}'d{abs(number)}"

        if value.ndim == 2:
            size, arguments, page, place = value.shape[1], "input int i, input int j", "i", "j"
            pages = _aligned(value, literal, ", ")
        else:
            arguments, page, place = "input int i", f"i / {size}", f"i % {size}"
            padded = np.pad(value, (0, -value.size % size)) if value.size else np.zeros(1, int)
            pages = [
                "\n".join(_wrapped(", ".join(map(literal, row)), 8)).lstrip()
                for row in padded.reshape(-1, size).tolist()
            ]
        yield f"  // {meaning}{'' if value.size else ' (there is none)'}"
        yield f"  function automatic int {name}({arguments});"
        yield f"    logic [{size} * {bits} - 1:0] page;\n    case ({page})"
        digits = len(str(len(pages) - 1))
        yield from (f"      {number:{digits}}: page = {{{text}}};" for number, text in enumerate(pages))
        yield "      default: page = 'x;\n    endcase"
        yield f"    {name} = 32'($signed(page[({size - 1} - {place}) * {bits} +: {bits}]));\n  endfunction"

    return _text(
        f"// {_title(contents)}",
        "// Each table is a constant function, such as shift(i).",
        "// The package has no delays, so it suits a design with any time scale, or none.",
        "/* verilator lint_save */",
        "/* verilator lint_off TIMESCALEMOD */\n/* verilator lint_off UNUSED */",
        f"package {contents.name}_pkg;",
        *_sections(contents, "  // ---- {} ----", declared),
        "\nendpackage\n/* verilator lint_restore */",
    )


def matlab_script(contents: Contents) -> str:
    def declared(constant: Constant) -> Iterator[str]:
        name, value, meaning, sizes = constant
        if not sizes or not value.size:
            yield f"ldpc.{name} = {'zeros(1, 0)' if sizes else value};  % {meaning}"
        elif value.ndim == 2:
            yield f"% {meaning}\nldpc.{name} = ["
            yield from (f"    {row}" for row in _aligned(value, str, " "))
            yield "];"
        else:
            lines = " ...\n".join(_wrapped(" ".join(map(str, value)), 4)).lstrip()
            yield f"% {meaning}\nldpc.{name} = [{lines}];"

    def loaded() -> Iterator[str]:
        for memory in contents.memories():
            values, half = f"ldpc_read('{memory.name}')", 2 ** (memory.bits - 1)
            if memory.is_signed:
                values = f"mod({values} + {half}, {2 * half}) - {half}"
            yield f"ldpc.{memory.name} = reshape({values}, [], ldpc.frames);  % {memory.meaning}"

    return _text(
        f"% {_title(contents)}",
        "% It sets the struct ldpc. Rows, columns and bits count from 0, so add 1 to index with them.",
        "ldpc = struct();",
        *_sections(contents, "%% {}", declared),
        "% Each has a column for each frame. They are read from this script's folder.",
        "ldpc_path = mfilename('fullpath');",
        "ldpc_read = @(part) sscanf(fileread([ldpc_path '_' part '.hex']), '%x');",
        *loaded(),
        "\n%% H, sparse and logical",
        "[ldpc_c, ldpc_i] = meshgrid(1:ldpc.circulants, 0:ldpc.z - 1);",
        "ldpc_c = ldpc_c(:).';\nldpc_i = ldpc_i(:).';",
        "ldpc_row = repelem(0:ldpc.block_rows - 1, diff(ldpc.row_start));",
        "ldpc.H = sparse(ldpc_row(ldpc_c) * ldpc.z + ldpc_i + 1, ...",
        "    ldpc.column(ldpc_c) * ldpc.z + mod(ldpc_i + ldpc.shift(ldpc_c), ldpc.z) + 1, ...",
        "    1, ldpc.block_rows * ldpc.z, ldpc.n) ~= 0;",
        "clear ldpc_path ldpc_read ldpc_c ldpc_i ldpc_row",
    )


def _title(contents: Contents) -> str:
    return f"An LDPC code and its decoder, written by jaxldpc. {contents.name}.md describes them."


def _sections(
    contents: Contents, heading: str, declared: Callable[[Constant], Iterator[str]]
) -> Iterator[str]:
    for title, constants in contents.sections().items():
        yield f"\n{heading.format(title)}"
        for constant in constants:
            yield from declared(constant)


def _aligned(table: np.ndarray, spelled: Callable[[int], str], separator: str) -> list[str]:
    rows = [[spelled(cell) for cell in row] for row in table.tolist()]
    width = max(len(cell) for row in rows for cell in row)
    return [separator.join(cell.rjust(width) for cell in row) for row in rows]


def _wrapped(text: str, indent: int) -> list[str]:
    return [" " * indent + line for line in textwrap.wrap(text, _LINE - indent, break_on_hyphens=False)]


def _text(*lines: str) -> str:
    return "\n".join(lines) + "\n"
