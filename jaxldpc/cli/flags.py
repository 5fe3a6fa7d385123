"""The flags that several commands share, each declared once, and their names in the library's messages."""

import re

import jaxldpc as jl
from jaxldpc.base import valid
from jaxldpc.cli import parsing as p
from jaxldpc.cli.parsing import Flag, FlagGroup, Keywords
from jaxldpc.files.reading import FORMATS
from jaxldpc.values import channels, decoders

_KEYWORD = re.compile(
    r"(?<![\w/.\"'-])(max_(?:var|check)_degree|(?:var|check)_degrees|min_var_degree|max_edges|max_lambda2"
    r"|s_min|time_limit|stopping_sets|scale_from)\b(?![=./])"
)

LEVEL = FlagGroup(
    "Channel, and its level in one unit",
    Flag("--channel", p.NAME, f"One of {', '.join(channels.CHANNELS)}. Default: the one the level implies."),
    Flag("--epsilon", p.NUMBER, "The erasure probability."),
    Flag("--ebn0", p.NUMBER, "Eb/N0 in dB, in Gaussian noise."),
    Flag("--esn0", p.NUMBER, "Es/N0 in dB, for each symbol."),
    Flag("--sigma", p.NUMBER, "The noise's standard deviation."),
    Flag("--crossover", p.NUMBER, "The binary symmetric channel's crossover probability."),
    name="level",
)
LEVELS = LEVEL.changed(*(flag._replace(kind=p.NUMBERS) for flag in LEVEL.flags if flag.kind is p.NUMBER))

DECODER = FlagGroup(
    "Decoder",
    Flag(
        "--decoder",
        p.NAME,
        "On a noisy channel: sum-product (the default; also named layered or flooding, by its schedule), "
        "min-sum or offset-min-sum. On erasures: peeling (the default), or ml for maximum likelihood.",
    ),
    Flag("--iterations", p.WHOLE, f"The cap on iterations. Default: {decoders.ITERATIONS}."),
    Flag("--schedule", p.NAME, "layered (the default) or flooding."),
    Flag(
        "--scale",
        p.ONE_OR_SEVERAL,
        "The factor on min-sum's messages: a number, or one for each iteration. For min-sum it is 0.75.",
    ),
    Flag(
        "--offset",
        p.ONE_OR_SEVERAL,
        "The LLR taken off their size, given in the same way. For offset-min-sum it is 0.5.",
    ),
    Flag("--bits", p.WHOLE, "Use fixed point, with messages of 3 to 8 bits."),
    Flag("--step", p.NUMBER, "The LLR that the integer 1 stands for. Default: by the rule and the bits."),
    Flag("--count", p.NAME, "The bits by which a frame fails: all (the default) or information."),
    name="decoding",
)
MATRIX_DECODER = DECODER.changed(
    Flag(
        "--as-searched",
        p.SWITCH,
        "In place of these flags: take the decoder and the count from the search report beside the matrix. "
        "The search's channel is then the default.",
        False,
    )
)

LARGEST_DEGREES = (
    Flag(
        "--max-var-degree",
        p.WHOLE,
        f"Allow variable degrees from 2 to this (at most {valid.MAX_VAR_DEGREE}).",
    ),
    Flag(
        "--max-check-degree",
        p.WHOLE,
        f"Allow check degrees from 2 to this (at most {valid.MAX_CHECK_DEGREE}).",
    ),
)
DEGREES = FlagGroup(
    "Degrees",
    *LARGEST_DEGREES,
    Flag("--var-degrees", p.INDICES, "Allow only these variable degrees, such as 2,3,8-13."),
    Flag("--check-degrees", p.INDICES, "Allow only these check degrees."),
    Flag("--max-lambda2", p.NUMBER, "Cap the fraction of edges on bits of degree 2."),
)
CIRCULANT = Flag("--circulant", p.WHOLE, "Make it quasi-cyclic, with Z by Z blocks.", metavar="Z")
GIRTH = Flag("--girth", p.WHOLE, "Leave no cycle shorter than this.")
STRUCTURE = FlagGroup(
    "Structure",
    CIRCULANT,
    Flag(
        "--puncture", p.SWITCH, "Allow punctured and degree-1 bits. --n counts the bits that are sent.", False
    ),
    Flag(
        "--encodable", p.SWITCH, "Give it the parity part of Wi-Fi and 5G, which is cheap to encode.", False
    ),
    Flag("--max-edges", p.WHOLE, "The most ones in the whole matrix."),
    Flag("--min-var-degree", p.WHOLE, "The fewest ones in a column. Default: 2, or 1 with --puncture."),
)

S_MIN = Flag(
    "--s-min",
    p.WHOLE,
    f"Count only failures of this many bits or more (1 to {valid.MAX_S_MIN}). Default: the design's, or 1.",
)
MODEL = FlagGroup(
    "Model of the erasure channel",
    S_MIN,
    Flag("--metric", p.NAME, "The probability to predict: block or bit. Default: the design's, or block."),
    Flag(
        "--model",
        p.NAME,
        f"Of the waterfall: {' or '.join(valid.MODELS)}. Default: the design's, or scaling.",
    ),
    name="counting",
)

FILE = Flag("FILE", p.PATH, "A design file, a protograph, or a matrix in any format.")
ENSEMBLE = (
    Flag(
        "--lambda",
        p.NAME,
        "In place of a file, the variable degrees: a polynomial '0.4 x + 0.6 x^2', or degree:fraction pairs "
        "'2:0.4, 3:0.6'.",
        metavar="DEGREES",
        key="lam",
    ),
    Flag("--rho", p.NAME, "The check degrees, typed in the same way.", metavar="DEGREES"),
    Flag("--perspective", p.NAME, "Whether those are fractions of edges or of nodes.", "edge", "edge|node"),
)
CODE = FlagGroup(
    "Code", FILE, *ENSEMBLE, Flag("--n", p.WHOLE, "The block length. Default: the file's."), name="code"
)
READING = FlagGroup(
    "Reading a matrix file",
    CIRCULANT._replace(help="The file is a base matrix of shifts, with Z by Z blocks."),
    Flag("--scale-from", p.WHOLE, "Its shifts are for this size, and are scaled as in WiMAX.", metavar="Z"),
    Flag("--protograph", p.SWITCH, "It is a table of edge counts.", False),
    Flag("--format", p.NAME, f"What it holds, where it cannot say: {', '.join(FORMATS)}."),
    Flag("--length", p.WHOLE, "The number of its columns. --format dvb needs this."),
    Flag("--variable", p.NAME, "Which of its matrices to read."),
    Flag("--punctured", p.INDICES, "Columns or block columns, from 0, that are not sent, besides its own."),
    Flag(
        "--orientation",
        p.NAME,
        "The side it gives first: bits-first, checks-first, or auto (an alist's longer side is the bits).",
        "auto",
    ),
    name="reading",
)
MATRIX_READING = READING.changed(without={"--protograph"})
MATCHING = FlagGroup(
    "Rate matching",
    Flag("--sent", p.WHOLE, "Send only this many of the matrix's first bits."),
    Flag("--shorten", p.WHOLE, "Fix this many of the last information bits to 0, and do not send them.", 0),
    name="matching",
)

SEED = Flag("--seed", p.WHOLE, "Fixes the result, unless a time limit shapes the work.", 0)
THREADS = Flag("--threads", p.WHOLE, "Default: one for each core.")
TIME_LIMIT = Flag("--time-limit", p.SECONDS, "Stop after this long.", 600)
SCHEDULER = Flag("--scheduler", p.NAME, "Run on this Dask scheduler.", metavar="ADDRESS")
OPTIMISER = FlagGroup(
    "Optimiser",
    Flag("--method", p.NAME, "lp takes trust-region LP steps, and optax runs Adam inside jit.", "lp"),
    Flag("--starts", p.WHOLE, f"The number of random starts (at most {valid.MAX_STARTS:,}).", 64),
    SEED,
)

MATRIX_OUT = Flag(
    "--out", p.PATH, "The matrix: .alist, .qc, .base, .mtx, .npz, or dense .csv, .tsv or .txt.", p.REQUIRED
)
NO_PADDING = Flag(
    "--no-padding", p.OFF_SWITCH, "Write an alist without zeros, as GNU Radio needs it.", False, key="padding"
)
PLOT = Flag("--plot", p.PATH, "Draw a figure: .png, .pdf or .svg.")
JSON = Flag("--json", p.SWITCH, "Print one JSON object in place of the tables.", False, key="as_json")


def output(*flags: Flag) -> FlagGroup:
    return FlagGroup("Output", *flags, JSON)


def decoder_keywords(typed: Keywords, stored: Keywords | None = None) -> Keywords:
    """The decoder's flags as the library takes them: ``decoder``, ``iterations`` and ``count``.

    A file's ``stored`` keywords stand for the flags that are not given. --decoder starts anew.
    """
    keywords = (stored or {}) | {key: typed[key] for key in ("decoder", "count") if key in typed}
    settings = {key: value for key, value in typed.items() if key not in keywords}
    name, arithmetic = typed.get("decoder"), [key for key in settings if key != "iterations"]
    if arithmetic and name in decoders.ERASURE_DECODERS:
        raise jl.InputError(f"--{arithmetic[0]} is for belief propagation, and not for the {name} decoder")
    if settings and stored and name is None:
        usual_step = {"step": None} if "bits" in settings else {}
        return keywords | {"decoder": stored["decoder"].changed(**usual_step | settings)}
    if arithmetic:
        return keywords | {"decoder": jl.Decoder(name or "sum-product", **settings)}
    return keywords | settings


def is_ideal(decoding: Keywords) -> bool:
    """Whether these keywords leave the decoder with no cap and no arithmetic, and count every bit."""
    return decoding.items() <= {"decoder": "peeling", "count": "all"}.items()


def in_message(message: str) -> str:
    """A message of the library, with its keywords spelt as flags."""
    return _KEYWORD.sub(lambda keyword: "--" + keyword[0].replace("_", "-"), message)
