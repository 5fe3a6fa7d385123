"""`jaxldpc build`, `convert` and `export`, which each write one matrix."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.base.budget import Budget
from jaxldpc.base.probability import Note
from jaxldpc.cli import flags, parsing as p, runtime, source, tables
from jaxldpc.cli.parsing import Flag, FlagGroup, Keywords
from jaxldpc.files.reading import Reading
from jaxldpc.files.records import counts_record
from jaxldpc.values.decoders import REFERENCE_BITS, REFERENCE_RULE


@p.takes(
    flags.CODE.changed(flags.FILE._replace(help="A design file or a protograph.")),
    FlagGroup(
        "Structure",
        Flag("--rate", p.NUMBER, "With --lambda alone: choose the checks for this rate."),
        Flag("--checks", p.WHOLE, "With --lambda alone: the number of checks."),
        flags.CIRCULANT,
        flags.GIRTH,
        flags.S_MIN._replace(help="Leave no stopping set of fewer bits. Default: the design's, or 1."),
        Flag(
            "--epsilon",
            p.NUMBER,
            "Also remove the larger sets that matter at this erasure probability. Default: the design's.",
        ),
    ),
    FlagGroup(
        "Work",
        Flag(
            "--method", p.NAME, "repair swaps edges, and rejection draws graphs until one passes.", "repair"
        ),
        flags.SEED,
        flags.TIME_LIMIT._replace(default=120),
        flags.THREADS,
    ),
    flags.READING.changed(without={"--circulant"}),
    flags.output(flags.MATRIX_OUT, flags.NO_PADDING),
)
def build(
    file: Path | None,
    code: Keywords,
    circulant: int | None,
    reading: Keywords,
    out: Path,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Build a matrix for a degree distribution or a protograph.

    \b
    Examples:
      jaxldpc build design.json --out code.alist
      jaxldpc build --lambda 3:1 --rate 0.5 --n 960 --circulant 40 --girth 8 \\
        --out code.qc
    """
    runtime.check_outputs(out, None, file)
    if not (file or "rho" in code or keywords.keys() & {"rate", "checks"}):
        raise jl.InputError("give a FILE, or both --lambda and --rho, or --lambda with --rate or --checks")
    given = source.load(file, Reading.of(**reading, circulant=circulant), **code, lifting=True)
    if given.is_matrix:
        raise jl.InputError(
            f"{file} is a matrix already: build takes a design file, a protograph, or --lambda, --rho and "
            "--n. If it is a protograph, pass --protograph"
        )
    e = given.subject
    if isinstance(e, jl.Protograph) and circulant and "n" not in code:
        given = replace(given, n=circulant * (e.base.shape[1] - len(e.punctured)))
    n = given.length("build")
    keywords = {"s_min": given.counting.get("s_min", 1), "epsilon": given.levels.get("epsilon")} | keywords
    with runtime.unmet_as_json(as_json), runtime.progress_bar() as progress:
        result = jl.build(e, n, circulant=circulant, **keywords, out=out, progress=progress)
    runtime.wrote(out)
    if as_json:
        record = {"n": n, "checks": result.matrix.shape[0], "seed": keywords["seed"]}
        record |= {key: value for key, value in vars(result).items() if key != "matrix"}
        record |= {"punctured": len(result.punctured), "notes": [note._asdict() for note in result.notes]}
        runtime.print_json(record | counts_record(result.node_counts))
    else:
        _show_build(result, keywords["method"])
    tables.notes(result.notes)
    checks = result.node_counts.checks
    if not isinstance(e, dict) and (extra := sorted(set(checks) - set(e.edge_degrees()[1]))):
        count, degrees = sum(checks[d] for d in extra), " or ".join(map(str, extra))
        message = f"To match the edge totals at this n, {count} checks have degree {degrees}."
        tables.notes([Note("new_degrees", message)])


def _show_build(result: "jl.Build", method: str) -> None:
    checks, bits = result.matrix.shape
    rows = tables.size_facts(bits, checks, result.rank, len(result.punctured), result.circulant)
    rows.append(("girth", str(result.girth or "no cycle")))
    proved = f"no stopping set below {result.proved_below}, by exhaustive search"
    rows.append(("proved", proved if result.proved_below > 1 else "nothing: --s-min asks for a proof"))
    if result.searched_below > result.proved_below:
        rows.append(("searched only", f"sampling found none below {result.searched_below}"))
    if method == "rejection":
        rows.append(("graphs drawn", f"{result.draws:,}"))
    tables.facts(rows)
    tables.matrix_degrees(result.node_counts)


@p.takes(
    FlagGroup(
        "Files",
        Flag("IN", p.PATH, "A matrix in any format, under any name.", p.REQUIRED, key="file"),
        flags.MATRIX_OUT._replace(name="OUT"),
    ),
    flags.MATRIX_READING,
    flags.MATCHING,
    flags.output(
        Flag("--row-order", p.INDICES, "Write the block rows in this order, from 0, as analyze gives it."),
        flags.NO_PADDING,
    ),
)
def convert(file: Path, out: Path, as_json: bool, **keywords: Any) -> None:
    """Convert a matrix file to the format of OUT's extension.

    \b
    Example:
      jaxldpc convert shifts.txt code.alist --circulant 81
    """
    notes: list[Note] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        code = jl.convert(file, out, **keywords, on_note=notes.append)
    notes += [Note("lost", f"{warning.message}.") for warning in caught]
    tables.notes(notes)
    runtime.wrote(out)
    (checks, n), rank = code.matrix.shape, _rank(code)
    if as_json:
        k = None if rank is None else n - rank
        record = {"n": n, "checks": checks, "rank": rank, "k": k, "punctured": len(code.punctured)}
        runtime.print_json(record | {"notes": [note._asdict() for note in notes]})
    else:
        tables.facts(tables.size_facts(n, checks, rank, len(code.punctured)))


def _rank(code: "jl.Code") -> int | None:
    """None if it is out of reach. The file is written by now, so that is no failure."""
    from jaxldpc.codes.elimination import RANK_SECONDS, rank
    from jaxldpc.codes.graph import Graph

    try:
        return rank(Graph.from_matrix(code.matrix), Budget(RANK_SECONDS))
    except MemoryError:
        return None


@p.takes(
    FlagGroup("Code", Flag("FILE", p.PATH, "A matrix, with its rows in the decoder's order.", p.REQUIRED)),
    flags.LEVEL.changed(
        Flag("--channel", p.NAME, "A noisy one, such as 16qam. Default: the one the level implies."),
        without={"--epsilon"},
    ),
    flags.MATRIX_DECODER.changed(
        Flag(
            "--decoder",
            p.NAME,
            f"min-sum or offset-min-sum, with --bits. Default: {REFERENCE_RULE} in {REFERENCE_BITS} bits.",
        )
    ),
    FlagGroup(
        "Golden vectors",
        Flag(
            "--frames", p.WHOLE, "The number of frames. The last quarter are failures.", valid.EXPORTED_FRAMES
        ),
        flags.SEED._replace(help="Fixes the vectors."),
    ),
    flags.MATCHING,
    flags.MATRIX_READING,
    flags.output(
        Flag("--out", p.PATH, "The folder to write. No file in it is overwritten.", p.REQUIRED, "FOLDER")
    ),
)
def export(
    file: Path,
    level: Keywords,
    decoding: Keywords,
    as_searched: bool,
    reading: Keywords,
    as_json: bool,
    **keywords: Any,
) -> None:
    """Write a matrix and its decoder as a folder for hardware.

    It holds C, SystemVerilog, MATLAB, a description, and golden vectors drawn at the level.

    \b
    Examples:
      jaxldpc export code.qc --as-searched --ebn0 2.5 --out hardware
      jaxldpc export code.qc --ebn0 2.5 --iterations 5 --out hardware
    """
    given = source.load(file, Reading.of(**reading))
    given.check_matrix("export")
    if as_searched:
        searched = given.as_searched({}, decoding)
        _check_fixed_point(searched)
        searched = searched.on(**level)
        keywords |= {"channel": searched.channel} | searched.levels | searched.decoding
    else:
        reference = {} if "decoder" in decoding else {"decoder": REFERENCE_RULE, "bits": REFERENCE_BITS}
        keywords |= level | flags.decoder_keywords(reference | decoding)
    result = jl.export(given.subject, **keywords, name=file.stem)
    notes = (*result.notes, *_other_decoder(given, result.decoder.settings()))
    if as_json:
        record = vars(result) | {"files": [str(path) for path in result.files]}
        record |= {"decoder": result.decoder.name, "decoder_settings": result.decoder.settings()}
        runtime.print_json(record | {"notes": [note._asdict() for note in notes]})
    else:
        tables.facts(
            [
                ("bits", f"{result.n:,}, of which {result.sent:,} are sent"),
                ("information bits", f"{result.k:,}"),
                ("circulant size Z", f"{result.circulant:,}" if result.circulant else "none"),
                ("encodable as in Wi-Fi and 5G", "yes" if result.encodable else "no"),
                ("decoder", result.decoder.description),
                (
                    "frames",
                    f"{result.frames:,} on the {result.channel} channel, of which {result.failures:,} fail",
                ),
            ]
        )
    tables.notes(notes)
    for path in result.files:
        runtime.wrote(path)


def _check_fixed_point(searched: source.Source) -> None:
    decoder = searched.decoding["decoder"]
    if searched.channel == "erasure" or decoder.bits is None:
        how = "on erasures" if searched.channel == "erasure" else f"with {decoder.rule} in floating point"
        raise jl.InputError(
            f"{searched.file} was searched {how}, and an export needs a decoder in fixed point: leave out "
            "--as-searched"
        )


def _other_decoder(given: source.Source, settings: Keywords) -> list[Note]:
    """A note, if a search report beside the matrix has other settings."""
    try:
        own = given.searched_link().decoder.settings()
    except jl.InputError:
        return []
    if not own or own == settings:
        return []
    changed = ", ".join(f"{name} {own.get(name)}" for name in settings if own.get(name) != settings[name])
    return [Note("other_decoder", f"{given.file} was searched for another decoder than this one: {changed}.")]
