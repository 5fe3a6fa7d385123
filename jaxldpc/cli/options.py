"""The options that several commands share, and the parsing of their values."""

import math
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxldpc.base import files, valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.channels import CHANNELS

MAX_VALUES = 10_000
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def count(text: str | int) -> int:
    """A whole number, which may be typed as 1e6."""
    try:
        if float(text).is_integer():
            return int(Decimal(text))
    except (ValueError, InvalidOperation):
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number")


def whole(help: str, *names: str) -> Any:
    return typer.Option(*names, parser=count, metavar="INTEGER", help=help)


def listed(help: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar="LIST", help=f"{help}: a,b,c or start:stop:step, or start:stop:x2 to double."
    )


Length = Annotated[int, whole("Block length in bits.", "--n")]
AnyEpsilon = Annotated[float | None, typer.Option(metavar="NUMBER", help="An erasure channel's probability.")]
EbN0 = Annotated[float | None, typer.Option("--ebn0", metavar="DB", help="Or Eb/N0, in Gaussian noise.")]
EsN0 = Annotated[float | None, typer.Option("--esn0", metavar="DB", help="Or Es/N0, for each symbol.")]
Sigma = Annotated[float | None, typer.Option(metavar="NUMBER", help="Or that noise's standard deviation.")]
Crossover = Annotated[float | None, typer.Option(metavar="NUMBER", help="Or a binary symmetric channel's.")]
EbN0s = Annotated[list[str] | None, listed("Or Eb/N0 in dB, in Gaussian noise", "--ebn0")]
EsN0s = Annotated[list[str] | None, listed("Or Es/N0 in dB", "--esn0")]
Sigmas = Annotated[list[str] | None, listed("Or that noise's standard deviations")]
Crossovers = Annotated[list[str] | None, listed("Or a binary symmetric channel's crossovers")]
Channel = Annotated[
    str | None, typer.Option(metavar="NAME", help=f"One of {', '.join(CHANNELS)}. Default: the level's.")
]
MAX_VAR_DEGREE = whole(f"Allow variable degrees from 2 to this (at most {valid.MAX_VAR_DEGREE}).")
MAX_CHECK_DEGREE = whole(f"Allow check degrees from 2 to this (at most {valid.MAX_CHECK_DEGREE}).")
MaxVarDegree = Annotated[int | None, MAX_VAR_DEGREE]
MaxCheckDegree = Annotated[int | None, MAX_CHECK_DEGREE]
VarDegrees = Annotated[
    str | None, typer.Option(metavar="LIST", help="Allow only these variable degrees, e.g. 2,3,8-13.")
]
CheckDegrees = Annotated[str | None, typer.Option(metavar="LIST", help="Allow only these check degrees.")]
Encodable = Annotated[
    bool,
    typer.Option("--encodable", help="Give it the parity part of Wi-Fi and 5G, which is cheap to encode."),
]
MaxEdges = Annotated[int | None, whole("The most ones in the whole matrix.")]
MinVarDegree = Annotated[int | None, whole("The fewest ones in a column. Default: 2, or 1 with --puncture.")]
MaxLambda2 = Annotated[
    float | None, typer.Option(metavar="NUMBER", help="Cap the fraction of edges on degree-2 bits.")
]
SMin = Annotated[int, whole(f"Count only erasure failures of this many bits or more (to {valid.MAX_S_MIN}).")]
Metric = Annotated[
    str, typer.Option(metavar="|".join(valid.METRICS), help="Which probability; bit is for erasures.")
]
Model = Annotated[
    str | None, typer.Option(metavar="|".join(valid.MODELS), help="The waterfall's model. Default: scaling.")
]
Method = Annotated[
    str, typer.Option(metavar="|".join(valid.METHODS), help="Trust-region LP steps, or Adam inside jit.")
]
Starts = Annotated[int, whole(f"Random starts (at most {valid.MAX_STARTS:,}).")]
Seed = Annotated[int, whole("Fixes the result, unless a time limit shapes the work.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a figure: .png, .pdf or .svg.")]
Lambda = Annotated[
    str | None,
    typer.Option(
        "--lambda",
        metavar="DEGREES",
        help="Variable degrees: '0.4 x + 0.6 x^2', or degree:fraction pairs '2:0.4, 3:0.6'.",
    ),
]
Rho = Annotated[str | None, typer.Option(metavar="DEGREES", help="Check degrees, typed the same way.")]
Perspective = Annotated[
    str,
    typer.Option(metavar="edge|node", help="Whether --lambda and --rho give fractions of edges or of nodes."),
]


File = Annotated[
    Path | None,
    typer.Argument(metavar="FILE", help="A design file, a protograph, or a matrix in any format."),
]
NoPadding = Annotated[
    bool, typer.Option("--no-padding", help="Write an alist without zeros, as GNU Radio needs it.")
]
Sent = Annotated[int | None, whole("Rate matching: send only the matrix's first so many bits.")]
Shorten = Annotated[
    int, whole("Rate matching: fix the last so many information bits to 0, and do not send them.")
]
FileLength = Annotated[int | None, whole("Block length. Default: the file's.", "--n")]
FileSMin = Annotated[
    int | None, whole("Count only failures of at least this many bits. Default: the design's, or 1.")
]
Threads = Annotated[int | None, whole("Default: one for each core.")]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="Stop after this long.")]
MatrixOut = Annotated[
    Path,
    typer.Option(metavar="FILE", help="The matrix: .alist, .qc, .base, .mtx, .npz, or dense .csv or .txt."),
]


def degrees(name: str, text: str | None, example: str = "degrees such as 2,3,8-13") -> list[int] | None:
    """Degrees typed as ``2,3,8-13``."""
    if text is None:
        return None
    found: list[int] = []
    for item in text.replace(",", " ").split():
        ends = item.replace(":", "-").split("-")
        if (
            len(ends) > 2
            or not all(end.isdecimal() and len(end) < 5 for end in ends)
            or int(ends[0]) > int(ends[-1])
        ):
            raise InputError(f"cannot read {item!r} in {name}: type {example}")
        found += range(int(ends[0]), int(ends[-1]) + 1)
    return found


def values(name: str, texts: list[str]) -> list[float]:
    """Numbers typed as lists and inclusive ranges. Decimal steps give 0.3 and not 0.30000000000000004."""
    found: list[float] = []
    for item in " ".join(texts).replace(",", " ").split():
        try:
            parts = [Decimal(part) for part in item.replace(":x", ":").split(":")]
        except InvalidOperation:
            parts = []
        if len(parts) not in (1, 3) or not all(part.is_finite() and math.isfinite(part) for part in parts):
            raise InputError(f"cannot read {item!r} in {name}: type numbers as a,b,c or start:stop:step")
        found += map(float, parts if len(parts) == 1 else _range(name, item, *parts))
    if not found:
        raise InputError(f"{name} has no values")
    return found


def _range(name: str, item: str, start: Decimal, stop: Decimal, step: Decimal) -> list[Decimal]:
    geometric = ":x" in item
    if geometric and min(start, stop, step) > 0 and step != 1:
        steps = (stop / start).ln() / step.ln()
    else:
        steps = Decimal(-1) if geometric or not float(step) else (stop - start) / step
    if not 0 <= steps < MAX_VALUES:
        raise InputError(f"the range {item!r} in {name} must reach its end in under {MAX_VALUES:,} steps")
    return [
        start * step**k if geometric else start + step * k for k in range(int(steps + Decimal("1e-9")) + 1)
    ]


def check_outputs(out: Path | None, plot: Path | None, source: Path | None = None) -> None:
    """Refuse outputs that cannot be written, or that would overwrite each other or the input."""
    paths = [files.check_writable(path).resolve() for path in (out, plot) if path is not None]
    if plot is not None and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"cannot draw {plot}: its name must end in one of {', '.join(PLOT_SUFFIXES)}")
    paths += [source.resolve()] if source else []
    if len(set(paths)) < len(paths):
        raise InputError(f"{out or plot} is named twice, and writing it would destroy the other file")
