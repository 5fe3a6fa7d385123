"""What `analyze`, `design`, `search` and `simulate` return: plain data, with no JAX in it."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxldpc.base.probability import Crossing, Evidence, Note, Probability
from jaxldpc.values.link import Link
from jaxldpc.values.requirement import Requirement

if TYPE_CHECKING:
    from scipy import sparse

    from jaxldpc.codes.code import Code
    from jaxldpc.floors.codewords import LightestWords
    from jaxldpc.model.bounds import NoisyBounds, RateBounds
    from jaxldpc.values.counts import NodeCounts


@dataclass(frozen=True, kw_only=True)
class Prediction(Probability):
    """The model's answer at one length and level of the channel. What does not apply to that is None."""

    evidence: Evidence = "predicted"
    log_probability: float
    waterfall: float
    floor: float | None
    bounds: "RateBounds | NoisyBounds | None"
    """At this ensemble's predicted block probability; None if that is 0 or 1."""


CHANGES = {
    "iteration": "another iteration",
    "finer": "another bit, for half the step",
    "wider": "another bit, for twice the range",
    "order": "the rows reordered",
}


class Change(NamedTuple):
    """What the model says of one change to the decoder, or to the order of the rows."""

    what: str
    """"iteration", "finer", "wider" or "order"."""
    level: float
    """At which the `Advice`'s probability is then reached."""
    gain: float
    """By how much that level is a worse channel than before: in dB, where the unit is Eb/N0."""
    factor: float
    """By which the probability is multiplied, at the analysis's level or, without a prediction, at the
    advice's. It is NaN if the model does not resolve the new probability."""
    decoder_settings: dict[str, Any]
    row_order: tuple[int, ...] | None

    @property
    def description(self) -> str:
        return CHANGES[self.what]


class Advice(NamedTuple):
    """Changes, compared at one frame error rate. As it is, the code reaches that at ``level``."""

    probability: float
    unit: str
    level: float
    changes: tuple[Change, ...]

    @property
    def row_order(self) -> tuple[int, ...] | None:
        """The block rows, from 0, in a better order than their own. `convert` applies it."""
        return next((change.row_order for change in self.changes if change.row_order), None)


@dataclass(frozen=True)
class Analysis:
    """An ensemble's properties. Fields that need n or a level are None without them.

    >>> found = jl.analyze(jl.Ensemble.regular(3, 6), n=1024, epsilon=0.36)
    >>> found.channel, round(found.threshold, 4), found.prediction.evidence
    ('erasure', 0.4294, 'predicted')
    """

    ensemble: Any
    """An `Ensemble`, a `MultiEdge` or a `Protograph`."""
    link: Link = field(repr=False)
    """All that it was analysed on: the channel, any level, the decoder, and what counts as a failure."""
    rate: float
    threshold: float
    """In ε, in σ or as a crossover, like the stability limit. Under a decoder it is the noise at which one
    counted bit in a million is left wrong, at infinite length."""
    stability_limit: float | None
    critical_points: tuple[dict[str, float], ...] = ()
    n: int | None = None
    node_counts: "NodeCounts | None" = None
    expurgation_probability: float | None = None
    prediction: Prediction | None = None
    notes: tuple[Note, ...] = ()
    column_errors: tuple[float, ...] | None = None
    """The bit error probability that the decoder leaves in a protograph's columns, at infinite length."""
    advice: Advice | None = None
    """What another iteration, another bit or another order of the rows would buy."""

    def noted(self, *notes: Note) -> "Analysis":
        """The same with these notes after its own."""
        return replace(self, notes=(*self.notes, *notes))

    @property
    def channel(self) -> str:
        return self.link.channel.name

    @property
    def s_min(self) -> int:
        return self.link.s_min

    @property
    def metric(self) -> str:
        return self.link.metric

    @property
    def model(self) -> str:
        return self.link.model

    @property
    def count(self) -> str:
        return self.link.count

    @property
    def decoder_settings(self) -> dict[str, Any] | None:
        """``Decoder(**decoder_settings)`` is the decoder that the model follows. The ideal one has None."""
        return self.link.decoder.settings()

    @property
    def resolved(self) -> Prediction | None:
        """The prediction, unless its probability is NaN. A note then says why the model has none."""
        return self.prediction if self.prediction and not math.isnan(self.prediction.probability) else None

    @property
    def thresholds(self) -> dict[str, float]:
        """The threshold in each of the channel's units. A threshold of 0 has no Eb/N0."""
        return self.link.channel.levels(self.threshold, self.rate if self.threshold > 0 else None)

    @property
    def threshold_efficiency(self) -> float | None:
        """On the symmetric channel, f = (1 − R)/h₂(p) at the threshold."""
        return self.link.channel.efficiency(self.threshold, self.rate)


@dataclass(frozen=True)
class MatrixFacts:
    """A matrix's size and structure."""

    n: int
    checks: int
    edges: int
    punctured: int
    rank: int | None
    """Over GF(2). None if it is out of reach, and then so are ``k`` and ``rate``."""
    k: int | None
    """n − rank."""
    rate: float | None
    """k over the bits transmitted."""
    girth: int | None
    node_counts: "NodeCounts"
    encodable: bool = False
    """Whether the last columns follow from the others by one small solve and XORs, as in Wi-Fi and 5G."""


@dataclass(frozen=True)
class StoppingSets:
    """The minimal stopping sets of up to ``searched`` bits, by exhaustive search."""

    searched: int
    """The size asked for, or less if the time limit or the cap on sets came first."""
    distance: int | None
    counts: dict[int, int]
    sets: tuple[tuple[int, ...], ...]
    floor: float | None
    """1 − exp(−Σ P(set erased)) at the given ε."""


@dataclass(frozen=True)
class MatrixAnalysis:
    """A matrix's properties, from `analyze`.

    >>> found = jl.analyze([[1, 1, 0, 1], [0, 1, 1, 1], [1, 0, 1, 0]])
    >>> found.matrix.rank, found.matrix.girth
    (2, 4)
    """

    matrix: MatrixFacts
    ensemble: Analysis | None
    """Of random codes with the same protograph, or else degrees; None where the model does not apply."""
    stopping_sets: StoppingSets | None
    notes: tuple[Note, ...]
    circulant: int | None = None
    """The largest Z at which the matrix is quasi-cyclic."""
    encoding_xors: float | None = None
    """What `Encoder` spends on each information bit. None if there is none, or that is out of reach."""
    lightest_words: "LightestWords | None" = None
    """The lightest codewords that a short search found."""
    codeword_floor: float | None = None
    """The frame error rate that those words imply at the level."""


class History(NamedTuple):
    """One entry for a start's first point, and one for each of its steps."""

    phase: tuple[str, ...]
    """"LP 2", "LP 1", "Newton" or "optax"."""
    rate: np.ndarray
    log_probability: np.ndarray


class Start(NamedTuple):
    """How one random start ended. ``rate`` and ``probability`` are None unless it met the requirements."""

    status: str
    """One of "converged", "step limit", "unmet" (it never met the requirements) or "failed" (NaN, or no LP
    solution)."""
    rate: float | None
    probability: float | None
    ensemble: Any
    history: History
    initial: Any
    first_feasible: Any
    """The first pair that met the requirements, which is where LP 2 ends. With optax it is the best pair."""


@dataclass(frozen=True)
class Design:
    """The best ensemble found for a requirement.

    >>> degrees = {"max_var_degree": 3, "max_check_degree": 8, "s_min": 6}
    >>> best = jl.design(n=2000, epsilon=0.4, rate=0.5, starts=2, **degrees)
    >>> round(best.rate, 4), sorted(best.sensitivities)
    (0.5, ['epsilon', 'n', 'rate'])
    """

    problem: Requirement
    seed: int
    method: str
    analysis: Analysis
    prediction: Prediction
    starts: tuple[Start, ...]
    agreed: int
    """The starts within 1e-4 of the best rate or, at a fixed rate, within 3% of the best probability."""
    sensitivities: dict[str, float] | None
    """The optimum's derivatives: of the rate in "n", "epsilon" and "log_target" or, at a fixed rate, of
    log P in "n", "epsilon" and "rate". None where the optimality conditions were not solved."""

    @property
    def ensemble(self) -> Any:
        """An `Ensemble`, a `MultiEdge` or, with a circulant, a whole `Protograph` in the decoder's order."""
        return self.analysis.ensemble

    @property
    def rate(self) -> float:
        return self.analysis.rate

    @property
    def probability(self) -> float:
        return self.prediction.probability

    @property
    def start_rates(self) -> list[float | None]:
        return [start.rate for start in self.starts]

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.analysis.notes


@dataclass(frozen=True)
class Search:
    """The best matrix that `search` found, with its evidence.

    >>> limits = {"max_var_degree": 4, "max_check_degree": 8, "time_limit": 60}
    >>> found = jl.search(n=96, ebn0=3, rate=0.5, circulant=8, **limits)  # doctest: +SKIP
    >>> found.code.matrix.shape, found.verified  # doctest: +SKIP
    ((48, 96), True)
    """

    problem: Requirement
    seed: int
    matrix: "sparse.csr_array"
    node_counts: "NodeCounts"
    rank: int
    rate: float
    """The true rate: the columns less the rank, over the n bits that are sent."""
    verified: bool
    """False if the target was too low to simulate. ``probability`` is then estimated, and ``frames`` is 0."""
    probability: float
    interval: tuple[float, float] | None
    """At 95%, widened so that it holds for all the matrices that were put to the test together."""
    frames: int
    failures: int
    simulation_seed: int | None
    """`simulate` with this seed and ``frames`` gives ``failures`` again."""
    bounds: "RateBounds | NoisyBounds"
    candidates: int
    """The matrices built."""
    interrupted: bool = False
    notes: tuple[Note, ...] = ()
    matrix_file: str | None = None
    report_file: str | None = None
    """The names of the two files written, which share a folder."""
    punctured: tuple[int, ...] = ()
    """The columns of ``matrix`` that are not sent, which are its first."""
    circulant: int | None = None
    iterations: int | None = None
    """The cap on the decoder that judged it, on a noisy channel."""
    estimate: dict[str, Any] | None = None
    """Unless it is verified: what the estimator saw, as a point of `jaxldpc simulate --rare --json`."""
    decoder: str = "peeling"
    decoder_settings: dict[str, Any] | None = None
    """On a noisy channel, ``Decoder(**decoder_settings)`` is the decoder that judged it."""
    count: str = "all"
    """The bits by which a frame failed: "all" or "information"."""
    lightest_words: "LightestWords | None" = None
    codeword_floor: float | None = None
    """The error rate that those words alone give at this level, under any decoder."""
    crossing: Crossing | None = None
    """Where the level was sought: the one at which the matrix fails as often as the target, in Eb/N0 if the
    channel has that. Compare codes by this. The result's own level is better, by what its evidence needs."""
    members: tuple["Search", ...] = ()
    """Of a nested family, from the shortest to the whole matrix, each with its own level and evidence."""

    @property
    def levels(self) -> dict[str, float]:
        """The channel's level in each of its units. The model's own unit comes first."""
        return self.problem.link.levels(self.rate)

    @property
    def efficiency(self) -> float | None:
        """On the symmetric channel, f = (1 − R)/h₂(p)."""
        return self.problem.link.channel.efficiency(self.problem.link.noise(self.rate), self.rate)

    @property
    def code(self) -> "Code":
        """The matrix with its puncturing, for `simulate`, `analyze` and `write_code`."""
        from jaxldpc.codes.code import Code

        return Code(self.matrix, self.punctured)


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`.

    >>> result = jl.simulate([[1, 1, 0], [0, 1, 1]], epsilon=[0.2, 0.5], frames=512)
    >>> [(point.epsilon, point.frames, point.evidence) for point in result.points]
    [(0.2, 512, 'verified'), (0.5, 512, 'verified')]
    """

    points: tuple[Any, ...]
    """Each is a `SimulatedPoint` or, if they are ``estimated``, an `Estimate`."""
    n: int
    s_min: int
    seed: int
    interrupted: bool
    """Ctrl-C ended the run. The last point has the counts so far, and later ones are missing."""
    channel: str = "erasure"
    unit: str = "epsilon"
    """The field of the points in which the levels were given."""
    decoder: str = "peeling"
    iterations: int | None = None
    rate: float | None = None
    """The rate that relates σ to Eb/N0."""
    estimated: bool = False
    sent: int | None = None
    """The bits that are sent. For a matrix ``n`` counts every column, punctured ones too."""
    notes: tuple[Note, ...] = ()
    count: str = "all"
    """The bits by which a frame fails: "all" or "information"."""
    decoder_settings: dict[str, Any] | None = field(default=None, hash=False)
    """On a noisy channel, ``Decoder(**decoder_settings)`` is the decoder."""
    crossing: Crossing | None = None
    """With a target, unless a note says that it was not reached."""
    design_rate: float | None = None
    """As if the checks were independent."""
    link: Link = field(default_factory=Link, repr=False)
    """What it was simulated on."""
    harq: tuple[int, ...] | None = None
    """With incremental redundancy, the bits sent after each transmission. ``rate`` is the first one's."""

    def record(self) -> dict[str, Any]:
        """For JSON."""
        plain = {name: value for name, value in vars(self).items() if name != "link"}
        return plain | {
            "points": [point.record() for point in self.points],
            "notes": [note._asdict() for note in self.notes],
            "crossing": self.crossing and self.crossing._asdict(),
        }
