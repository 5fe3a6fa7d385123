"""An export's constants as a C header, a SystemVerilog package and a MATLAB script, and its .hex files."""

import re
import textwrap
from collections.abc import Callable, Iterator

import numpy as np

from jaxldpc.files.hardware.contents import Constant, Contents

_PREFIX = "ldpc_"
_LONGEST_NAME = 40
_LINE = 100
_PAGE = 256
"""The entries in one vector of SystemVerilog. A simulator builds the whole vector to read one of them."""
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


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
