"""`jaxldpc export`"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.base.probability import Note
from jaxldpc.cli import options as o, runtime, source, tables
from jaxldpc.cli.decoder_flags import decodes_in_fixed_point
from jaxldpc.cli.reading_flags import reads_matrices
from jaxldpc.files.reading import PLAIN, Reading


@decodes_in_fixed_point
@reads_matrices(without=("protograph",))
def export(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A matrix, with its rows in the decoder's order.")
    ],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="No file in it is overwritten.")],
    ebn0: Annotated[
        float | None, typer.Option("--ebn0", metavar="DB", help="The Eb/N0 at which the vectors are drawn.")
    ] = None,
    esn0: o.EsN0 = None,
    sigma: o.Sigma = None,
    crossover: o.Crossover = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="A noisy one, such as 16qam. Default: the level's.")
    ] = None,
    frames: Annotated[int, o.whole("In the vectors. The last quarter are failures.")] = valid.EXPORTED_FRAMES,
    seed: Annotated[int, o.whole("Fixes the vectors.")] = 0,
    sent: o.Sent = None,
    shorten: o.Shorten = 0,
    as_json: o.Json = False,
    decoder: Annotated[  # declared here only for its help: it arrives in ``decoding``
        str | None,
        typer.Option(
            metavar="NAME", help="min-sum or offset-min-sum, with --bits. Default: offset-min-sum in 6 bits."
        ),
    ] = None,
    reading: Reading = PLAIN,
    decoding: Any = None,
) -> None:
    """Write a folder for hardware: C, SystemVerilog, MATLAB, a description and golden vectors.

    \b
    Example:
      jaxldpc export code.qc --ebn0 2.5 --iterations 5 --count information --out hardware
    """
    loaded = source.load(file, None, None, "edge", reading)
    code = loaded.subject
    if not isinstance(code, jl.Code):
        way = f"export {loaded.matrix_file}" if loaded.matrix_file else "`jaxldpc build` makes one of it"
        raise jl.InputError(f"{file} describes an ensemble, and not a matrix: {way}")
    levels: dict[str, Any] = {"ebn0": ebn0, "esn0": esn0, "sigma": sigma, "crossover": crossover}
    result = jl.export(
        code,
        out,
        **levels,
        channel=channel,
        **decoding,
        frames=frames,
        seed=seed,
        name=file.stem,
        sent=sent,
        shorten=shorten,
    )
    result = replace(result, notes=(*result.notes, *_other_decoder(file, code, result.decoder.settings())))
    if as_json:
        runtime.print_json(
            vars(result)
            | {
                "files": [str(path) for path in result.files],
                "decoder": result.decoder.name,
                "decoder_settings": result.decoder.settings(),
                "notes": [note._asdict() for note in result.notes],
            }
        )
    else:
        tables.facts(
            [
                ("bits", f"{result.n:,}, of which {result.sent:,} are sent"),
                ("information bits", f"{result.k:,}"),
                ("circulant size Z", f"{result.circulant:,}" if result.circulant else "none"),
                ("encodable as in Wi-Fi and 5G", "yes" if result.encodable else "no"),
                ("frames", f"{result.frames:,}, of which {result.failures:,} fail"),
            ]
        )
        tables.show(f"For the {result.decoder.description}.")
    tables.notes(result.notes)
    for path in result.files:
        runtime.wrote(path)


def _other_decoder(file: Path, code: "jl.Code", settings: dict[str, Any]) -> Iterator[Note]:
    from jaxldpc.files.search_file import as_searched  # Numba is slow to import

    try:
        own = as_searched(file, code).decoder.settings()
    except jl.InputError:
        return
    if own and own != settings:
        changed = ", ".join(f"{name} {own.get(name)}" for name in settings if own.get(name) != settings[name])
        yield Note("other_decoder", f"{file} was searched for another decoder than this one: {changed}.")
