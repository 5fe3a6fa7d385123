"""A matrix as other programs print it. Each layout maps an array of 0 and 1 to a text."""

import json
import pprint
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxldpc as jl


def read_saved(source, name="file", reader=jl.read_code, **options):
    """What a file of this text, these bytes or this path's content gives, and its notes by their codes."""
    data, notes = source.read_bytes() if isinstance(source, Path) else source, []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(data if isinstance(data, bytes) else data.encode())
        found = reader(Path(folder, name), on_note=notes.append, **options)
    return found, {note.code: note.message for note in notes}


def rows(h, cell=" ", end="\n", form="{}"):
    return end.join(form.format(cell.join(map(str, row))) for row in h.tolist())


def labelled(h, cell, header, label, remark=""):
    lines = (label.format(i, i + 1) + cell + rows(h[i : i + 1], cell) + remark for i in range(len(h)))
    return header + "\n" + "\n".join(lines) + "\n"


def names(h, form, cell, first=0):
    return cell.join(form.format(first + j) for j in range(h.shape[1]))


def in_blocks(h, block, width=7):
    return "\n".join(block(h[:, j : j + width], j) for j in range(0, h.shape[1], width))


def printed(show, h):
    with np.printoptions(threshold=sys.maxsize, linewidth=40):
        return show(h)


def matlab_block(part, j):
    last = j + part.shape[1]
    caption = f"Columns {j + 1} through {last}" if last > j + 1 else f"Column {last}"
    return f"  {caption}\n\n{rows(part, '     ', form='     {}')}\n"


def lists(h, first, pad=None):
    found = [(np.flatnonzero(row) + first).tolist() for row in h]
    width = max(map(len, found))
    return "".join(" ".join(map(str, l + [pad] * (width - len(l)) * (pad is not None))) + "\n" for l in found)


def alist_head(h):
    return f"{h.shape[1]} {h.shape[0]}\n{h.sum(0).max()} {h.sum(1).max()}\n"


def alist(h, first=1, pad=None):
    degrees = f"{rows(h.sum(0)[None])}\n{rows(h.sum(1)[None])}\n"
    return alist_head(h) + degrees + lists(h.T, first, pad) + lists(h, first, pad)


def coordinates(h, form, first):
    return "".join(form.format(r + first, c + first) + "\n" for c, r in np.argwhere(h.T))


def octave(h, kind, fields=""):
    size = fields + f"# rows: {len(h)}\n# columns: {h.shape[1]}\n"
    return f"# Created by Octave\n# name: n\n# type: scalar\n7\n\n\n# name: H\n# type: {kind}\n{size}"


TABLES = {
    "spaces": rows,
    "commas": lambda h: rows(h, ","),
    "decimal commas": lambda h: rows(h * 1.0, ";").replace(".", ","),
    "quoted": lambda h: rows(h * 1.0, '","', form='"{}"').replace(".", ","),
    "rows in one cell": lambda h: rows(h, ",", form='"{}"'),
    "bit strings": lambda h: rows(h, ""),
    "title and footer": lambda h: (
        f"Code [7,4], entries in {{0,1}}\n\n{rows(h, ',')}\n,,,\nSaved 21.12.2026\n"
    ),
    "size line": lambda h: f"{len(h)} {h.shape[1]}\n{rows(h)}",
    "totals": lambda h: (
        labelled(h, ",", "," + names(h, "v{}", ","), "c{}") + f"Total,{rows(h.sum(0)[None], ',')}"
    ),
    "python": lambda h: str(h.tolist()),
    "pprint": lambda h: "H = " + pprint.pformat(h.tolist(), width=30),
    "tuples": lambda h: str(tuple(map(tuple, h.tolist()))),
    "booleans": lambda h: json.dumps((h > 0).tolist(), indent=1),
    "json object": lambda h: json.dumps({"name": "a", "H": h.tolist(), "shape": h.shape}, indent=1),
    "numpy str": lambda h: printed(str, h * 1.0),
    "numpy repr": lambda h: printed(repr, h.astype(np.uint8)),
    "numpy scalars": lambda h: str([list(row) for row in h]),
    "list of arrays": lambda h: printed(str, list(h.astype(np.int8))),
    "script": lambda h: (
        f"import numpy as np\n\nH = np.matrix({h.tolist()}, dtype=np.uint8)  # ours\nprint(H)\n"
    ),
    "torch": lambda h: f"tensor({(h * 1.0).tolist()}, device='cuda:0', dtype=torch.float64)",
    "jax": lambda h: f"Array({h.tolist()},      dtype=int32, weak_type=True)",
    "transposed": lambda h: f"H = np.array({h.T.tolist()}).T",
    "row a line": lambda h: rows(h, form="[{}]"),
    "matlab": lambda h: f"% a code\nH = [{rows(h, ', ', '; ')}];",
    "matlab lines": lambda h: (
        "function H = code()\nH = sparse([ ...\n" + rows(h, end=" % row\n") + "\n]);\nend"
    ),
    "matlab dots": lambda h: "H = [" + rows(h, " ...\n ", "; ...\n") + "];",
    "matlab transposed": lambda h: f"H = [{rows(h.T, end=';')}]';",
    "matlab printout": lambda h: ">> H\n\nH =\n\n" + in_blocks(h, matlab_block),
    "matlab logical": lambda h: f"H =\n\n  {len(h)}×{h.shape[1]} logical array\n\n{rows(h, '   ')}",
    "julia": lambda h: f"{len(h)}×{h.shape[1]} Matrix{{Int64}}:\n{rows(h, '  ')}",
    "octave": lambda h: octave(h, "matrix") + rows(h),
    "c": lambda h: (
        f"#define M {len(h)}\nconst int H[M][{h.shape[1]}] = {{ /* rows */\n"
        f"{rows(h, ', ', ', ', '{{{}}}')},\n}};"
    ),
    "flat c": lambda h: f"uint8_t H[{len(h)} * {h.shape[1]}] = {{{rows(h.reshape(1, -1), 'u, ')}}};",
    "java": lambda h: f"int[][] H = new int[][] {{ {rows(h, ',', ', ', 'new int[]{{{}}}')} }};",
    "mathematica": lambda h: f"(* H *) {{{rows(h, ', ', ', ', '{{{}}}')}}} // MatrixForm",
    "latex": lambda h: "\\[ H = \\begin{bmatrix}\n" + rows(h, " & ", " \\\\\n") + "\n\\end{bmatrix} \\]",
    "latex array": lambda h: (
        "$\\left[\\begin{array}{c|c}" + rows(h, "&", "\\\\ \\hline ") + "\\end{array}\\right]$"
    ),
    "markdown": lambda h: labelled(h, " | ", f"| | {names(h, 'v{}', ' | ')} |\n|---|:-:|", "| **c{}**", " |"),
    "pandas csv": lambda h: labelled(h, ",", "," + names(h, "{}", ","), "{}"),
    "pandas again": lambda h: labelled(h, ",", ",Unnamed: 0," + names(h, "{}", ","), "{0},{0}"),
    "pandas printout": lambda h: (
        in_blocks(h, lambda part, j: labelled(part, "  ", "   " + names(part, "{}", "  ", j) + "  \\", "{}"))
        + f"\n[{len(h)} rows x {h.shape[1]} columns]"
    ),
    "r csv": lambda h: labelled(h, ",", '"",' + names(h, '"V{}"', ",", 1), '"{1}"'),
    "r table": lambda h: labelled(h, " ", names(h, '"V{}"', " ", 1), '"{1}"'),
    "r printout": lambda h: in_blocks(
        h, lambda part, j: labelled(part, "    ", "     " + names(part, "[,{}]", " ", j + 1), "[{1},]")
    ),
    "remarks": lambda h: labelled(
        h, ";", f"check;{names(h, 'bit {}', ';')};note", "{1}", ";looks fine, 2 of 3"
    ),
    "broken remarks": lambda h: labelled(
        h * 1.0, ",", f",{names(h, '{}.0', ',')},note", "{}.0", ',"two\nlines"'
    ),
    "spaced remarks": lambda h: labelled(h, " ", "Our code", "check {1}:", "  as in the paper"),
    "weights": lambda h: names(h, "x{}", "\t") + "\tweight\n" + rows(np.c_[h, h.sum(1)], "\t"),
    "blank zeros": lambda h: rows(h, ";").replace("0", ""),
    "labelled blank zeros": lambda h: labelled(np.where(h, "1", ""), ",", "," + names(h, "v{}", ","), "c{}"),
}
LISTS = {
    "alist": alist,
    "padded alist": lambda h: alist(h, pad=0) + "\nEnd of file\n",
    "alist from 0": lambda h: alist(h, 0),
    "alist from 0, padded": lambda h: alist(h, 0, -1),
    "alist from 0, padded with 0": lambda h: alist(h, 0, 0),
    "reduced": lambda h: alist_head(h) + lists(h.T, 1, 0),
    "reduced from 0": lambda h: alist_head(h) + lists(h.T, 0),
    "reduced from 0, padded": lambda h: alist_head(h) + lists(h.T, 0, -1),
    "peg": lambda h: f"{h.shape[1]}\n{len(h)}\n{h.sum(1).max()}\n{lists(h, 1, 0)}",
    "octave sparse": lambda h: (
        octave(h, "sparse matrix", f"# nnz: {h.sum()}\n") + coordinates(h, "{} {} 1", 1)
    ),
    "octave integers": lambda h: (
        "# name: H\n# type: int8 matrix\n# ndims: 2\n" + f" {len(h)} {h.shape[1]}\n{rows(h.T.reshape(-1, 1))}"
    ),
    "scipy printout": lambda h: (
        f"<COOrdinate sparse array of dtype 'int64'\n\twith {h.sum()} stored elements and "
        + f"shape {h.shape}>\n  Coords\tValues\n{coordinates(h, '  ({}, {}) 1', 0)}"
    ),
    "bincsc": lambda h: json.dumps(
        {
            "n_rows": len(h),
            "n_columns": h.shape[1],
            "colptr": [0, *h.sum(0).cumsum().tolist()],
            "rowval": np.nonzero(h.T)[1].tolist(),
        }
    ),
}
LAYOUTS = TABLES | LISTS


def random_matrix(rng):
    """Wider than it is tall, with every node in use, and a bit that is in the first two checks."""
    m = rng.integers(2, 7)
    h = (rng.random((m, rng.integers(m + 2, 24))) < rng.uniform(0.2, 0.6)).astype(int)
    h[rng.integers(m, size=h.shape[1]), np.arange(h.shape[1])] = 1
    h[np.arange(m), rng.integers(h.shape[1], size=m)] = 1
    h[:2, 1], h[0, 2], h[1, 2] = 1, 0, 1
    return h
