"""`jaxldpc convert`"""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
from jaxldpc.cli import options as o, runtime, tables
from jaxldpc.cli.reading_flags import reads_matrices
from jaxldpc.files.reading import PLAIN, Reading


@reads_matrices(without=("protograph",))
def convert(
    file: Annotated[Path, typer.Argument(metavar="IN", help="A matrix in any format, under any name.")],
    out: Annotated[
        Path,
        typer.Argument(metavar="OUT", help=".alist, .qc, .base, .mtx, .npz, or dense .csv, .tsv or .txt."),
    ],
    row_order: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Write the block rows in this order, from 0, as analyze gives it."),
    ] = None,
    sent: o.Sent = None,
    shorten: o.Shorten = 0,
    no_padding: o.NoPadding = False,
    as_json: o.Json = False,
    reading: Reading = PLAIN,
) -> None:
    """Convert a matrix file to the format of OUT's extension."""
    notes: list[Note] = []
    keywords = {name: value for name, value in reading._asdict().items() if name != "protograph"}
    keywords["row_order"] = o.degrees("--row-order", row_order, "block rows such as 2,0,1")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        code = jl.convert(
            file, out, **keywords, sent=sent, shorten=shorten, padding=not no_padding, on_note=notes.append
        )
    notes += [Note("lost", f"{w.message}.") for w in caught]
    tables.notes(notes)
    runtime.wrote(out)
    (checks, n), found = code.matrix.shape, _rank(code)
    if as_json:
        k = None if found is None else n - found
        facts = {"n": n, "checks": checks, "rank": found, "k": k, "punctured": len(code.punctured)}
        runtime.print_json(facts | {"notes": [note._asdict() for note in notes]})
    else:
        tables.facts(tables.size(n, checks, found, len(code.punctured)))


def _rank(code: "jl.Code") -> int | None:
    """None if it is out of reach. The file is written by now, so that is no failure."""
    from jaxldpc.codes.elimination import RANK_SECONDS, rank
    from jaxldpc.codes.graph import Graph

    try:
        return rank(Graph.from_matrix(code.matrix), Budget(RANK_SECONDS))
    except MemoryError:
        return None
