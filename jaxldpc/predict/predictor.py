"""`Predictor`: the model for a `Link`, compiled, with plain numbers going in and coming out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxldpc.base import valid
from jaxldpc.base.compiled import compiled
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.model.bounds import bounds_on, most_noise
from jaxldpc.results import Analysis, Prediction
from jaxldpc.values.channels import Channel, is_built_in
from jaxldpc.values.counts import NodeCounts, lifted_counts, node_counts
from jaxldpc.values.limits import Limits
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import Kinds, MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble, padded, simplest
from jaxldpc.values.protograph import ColumnLayout, Protograph

LEAST_BOUNDED = 1e-290
"""A lower probability gets no bounds."""
TOLERANCE = 2e-5
"""Of a noise that is sought, in its logarithm."""


class PredictedCurve(NamedTuple):
    """The prediction against the channel's noise."""

    noises: np.ndarray
    total: np.ndarray
    parts: dict[str, np.ndarray]
    caveat: str
    """What the total counts, for its label."""


@dataclass(frozen=True)
class Predictor(ABC):
    """There is one for each of the three models, and `predictor_for` chooses it."""

    link: Link

    compared_edges: ClassVar[float]
    """The frames times edges that are simulated to compare a matrix: about a tenth of a second."""

    @abstractmethod
    def analysis(self, e: Any, n: int | None = None, true_rate: float | None = None) -> Analysis:
        """Of a valid ensemble, with a prediction if there is an n and the link has a level.

        A matrix has a ``true_rate``, which relates Eb/N0 to the noise.
        """

    @abstractmethod
    def log_probability(self, e: Any, n: int, noise: float) -> float:
        """The prediction alone, at any noise."""

    @abstractmethod
    def curve(self, analysis: Analysis, shown: list[float]) -> PredictedCurve:
        """Over the whole waterfall, and the noises that are ``shown``."""

    @abstractmethod
    def surrogate(self, limits: Limits) -> Any:
        """A cheaper log P with a slope everywhere, for an optimiser's steps on a pair or a `MultiEdge`."""

    @property
    def channel(self) -> Channel:
        return self.link.channel

    def simulated(self, e: Any) -> Link:
        """The link on which a simulation of ``e`` counts what the model predicts. It has no level.

        Raises:
            InputError: The simulator lacks the decoder.
        """
        return Link.of(self.link.unit, s_min=self.link.s_min)

    def noise_for(self, e: Any, n: int, probability: float, tolerance: float = TOLERANCE) -> float:
        """The most noise at which a frame fails no more often."""
        aim = math.log(probability)
        return most_noise(self.channel, lambda noise: self.log_probability(e, n, noise) <= aim, tolerance)

    def _described(self, e: Any, n: int | None, rate: float, threshold: Any, limit: Any = np.inf) -> Analysis:
        """The part of an analysis that needs no level. ``limit`` is the stability limit."""
        stability_limit = float(limit) if math.isfinite(limit) else None
        counts = None if n is None else _whole_counts(e, n)
        return Analysis(e, self.link, rate, float(threshold), stability_limit, n=n, node_counts=counts)

    def _prediction(self, analysis: Analysis, logs: Sequence[float], log_block: float) -> Prediction:
        """From the logs of the total, the waterfall and any floor, and of the block's probability."""
        n, rate, noise = analysis.n or 0, analysis.rate, self.link.noise(analysis.rate)
        (total, waterfall, *floor), block = np.exp(logs).tolist(), float(np.exp(log_block))
        has_bounds = n >= valid.MIN_LENGTH and (self.link.is_peeled or 0 < rate < 1)
        is_bounded = has_bounds and LEAST_BOUNDED < block < 1
        levels: dict[str, Any] = self.link.levels(rate)
        return Prediction(
            probability=total,
            log_probability=float(logs[0]),
            waterfall=waterfall,
            floor=floor[0] if floor else None,
            bounds=bounds_on(self.channel, n, noise, block, rate) if is_bounded else None,
            efficiency=self.channel.efficiency(noise, rate),
            **levels,
        )

    def _run(self, function: Callable[..., Any], options: tuple[Any, ...], e: Any, *numbers: Any) -> Any:
        """``function(*options, e, *numbers)``, compiled once for all ensembles of the same structure."""
        structure, arguments = getattr(e, "kinds", None), (*e[:2], *numbers)
        if isinstance(e, Protograph):
            structure, arguments = e.layout, (e.base, *numbers)
        call = _OnArrays(function, f"{function.__module__}.{function.__name__}", options, structure)
        return compiled(call, tuple(map(np.shape, arguments)), is_built_in(self.channel))(*arguments)


@dataclass(frozen=True)
class _OnArrays:
    """A function of an ensemble, as a function of its arrays. The repr names its code in the cache."""

    function: Callable[..., Any] = field(repr=False)
    name: str
    options: tuple[Any, ...]
    structure: Kinds | ColumnLayout | None

    def __call__(self, first: Array, *rest: Array) -> Any:
        if isinstance(self.structure, ColumnLayout):
            return self.function(*self.options, Protograph._make(({self.structure: None}, first)), *rest)
        sides = first, rest[0]
        e = Ensemble(*sides) if self.structure is None else MultiEdge(*sides, {self.structure: None})
        return self.function(*self.options, e, *rest[1:])


def with_prediction(analysis: Analysis, prediction: Prediction, caveats: Iterable[Note]) -> Analysis:
    """The caveats go to both."""
    notes = tuple(caveats)
    return replace(analysis, prediction=replace(prediction, notes=notes)).noted(*notes)


def sized(e: AnyEnsemble, s_max: int = 1) -> AnyEnsemble:
    """Refuse an ensemble that is too large. A pair is padded, so that many pairs share compiled code."""
    e = simplest(e)
    if isinstance(e, MultiEdge):
        valid.multi_edge_size(e.kinds.classes, e.bits.size + e.checks.size)
        return e
    valid.model_size(e.lam.size, e.rho.size, s_max)
    return padded(e, min(valid.MAX_VAR_DEGREE, valid.MAX_FLOOR_EDGES // s_max))


def _whole_counts(e: AnyEnsemble | Protograph, n: int) -> NodeCounts | None:
    """The model takes any n, though a protograph has whole counts only at some, and a matrix may be tiny."""
    if isinstance(e, Protograph):
        z, rest = divmod(n, e.base.shape[1] - len(e.punctured))
        return None if rest or e.layout.cuts else lifted_counts(e.whole(), z)
    try:
        return node_counts(e, n)
    except InputError:
        if isinstance(e, MultiEdge) or n < valid.MIN_LENGTH:
            return None
        raise
