"""`jaxldpc convert`"""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import jaxldpc as jl
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.results import Note


def convert(
    file: Annotated[Path, typer.Argument(metavar="IN", help="A matrix in any format, under any name.")],
    out: Annotated[
        Path, typer.Argument(metavar="OUT", help=".alist, .qc, .mtx, .npz, or dense .csv, .tsv or .txt.")
    ],
    orientation: o.Orientation = "auto",
    as_json: o.Json = False,
) -> None:
    """Convert a matrix file to the format of OUT's extension."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        code = jl.convert(file, out, orientation)
    tables.notes(
        source.orientation_notes(code, orientation) + [Note("lost", f"{w.message}.") for w in caught]
    )
    runtime.wrote(out)
    from jaxldpc.matrices.elimination import rank
    from jaxldpc.matrices.graph import Graph

    (checks, n), found = code.matrix.shape, rank(Graph.from_matrix(code.matrix))
    if as_json:
        runtime.print_json(
            {"n": n, "checks": checks, "rank": found, "k": n - found, "punctured": len(code.punctured)}
        )
    else:
        tables.facts(tables.size(n, checks, found, len(code.punctured)))
