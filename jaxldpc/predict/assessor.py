"""The steps from an ensemble to its `Analysis`, which are the same on every channel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxldpc.base import valid
from jaxldpc.base.compiled import compiled
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.model.bounds import bounds_on
from jaxldpc.model.probability import Model
from jaxldpc.results import Analysis, Prediction
from jaxldpc.values.channels import Channel, Unit, is_built_in
from jaxldpc.values.counts import NodeCounts, lifted_counts, node_counts
from jaxldpc.values.decoders import AnyDecoder
from jaxldpc.values.link import Link
from jaxldpc.values.multi_edge import Kinds, MultiEdge
from jaxldpc.values.pair import AnyEnsemble, Ensemble, checked_any, padded, rate, simplest
from jaxldpc.values.protograph import Protograph

if TYPE_CHECKING:
    from jaxldpc.codes.code import Code, Member
    from jaxldpc.codes.protograph import MatrixEnsemble
    from jaxldpc.floors.inspection import MatrixFacts

LEAST_BOUNDED = 1e-290
"""A lower probability gets no bounds."""

Facts = dict[str, Any]
"""The model's raw outputs. There is a "threshold" and a "stability_limit". With a prediction there are the
"logs" of its total, its waterfall and any floor, and the log of the "block" probability."""


class Curve(NamedTuple):
    """The prediction against the channel's noise."""

    noises: np.ndarray
    total: np.ndarray
    parts: dict[str, np.ndarray]
    caveat: str
    """What the total counts, for its label."""


@dataclass(frozen=True)
class Assessor(ABC):
    """The full model of one channel, for levels in one unit."""

    unit: Unit
    model: Model

    compared_edges: ClassVar[float]
    """The frames times edges that are simulated to compare a matrix: about a tenth of a second."""

    @property
    def channel(self) -> Channel:
        return self.unit.channel

    def assess(
        self, e: AnyEnsemble, n: int | None = None, level: float | None = None, true_rate: float | None = None
    ) -> Analysis:
        """Of a valid ensemble, at a valid n and level if they are given. A matrix has a ``true_rate``."""
        e, code_rate = self._subject(e, true_rate)
        noise = None if level is None else self.unit.noise(level, code_rate)
        facts = self._facts(e, n, noise)
        limit = float(facts["stability_limit"])
        analysis = Analysis(
            ensemble=e,
            rate=code_rate,
            threshold=float(facts["threshold"]),
            stability_limit=limit if math.isfinite(limit) else None,
            critical_points=self._critical_points(facts),
            s_min=self.model.s_min,
            metric=self.model.metric,
            model=self.model.name,
            n=n,
            node_counts=None if n is None else _whole_counts(e, n),
            expurgation_probability=float(facts["expurgation"]) if "expurgation" in facts else None,
            channel=self.channel.name,
            link=Link(self.unit),
        )
        if n is None or level is None or "logs" not in facts:
            return replace(analysis, notes=tuple(self._ensemble_notes(analysis, facts)))
        prediction = self._prediction(facts, n, level, code_rate)
        caveats = tuple(self._prediction_notes(analysis, prediction, facts, n))
        notes = *self._ensemble_notes(analysis, facts), *caveats
        return replace(analysis, prediction=replace(prediction, notes=caveats), notes=notes)

    @abstractmethod
    def log_probability(self, e: AnyEnsemble, n: int, level: float) -> float:
        """The prediction alone."""

    @abstractmethod
    def curve(self, analysis: Analysis, shown: list[float]) -> Curve:
        """Over the whole waterfall, and these noises."""

    @property
    @abstractmethod
    def least_failure(self) -> int:
        """The fewest wrong bits that the model counts as a failure."""

    def standing_for(
        self, code: "Code", matrix: "MatrixFacts", member: "Member | None" = None
    ) -> tuple[Any, tuple[Note, ...]]:
        """The ensemble whose prediction a matrix gets, with notes that say which that is.

        A ``member`` says where a matched code lies in its mother.
        """
        from jaxldpc.codes.protograph import family_of  # Numba is slow to import

        if pair := self.pair_for(matrix):
            return checked_any(pair), ()
        family = family_of(code, member)
        return checked_any(simplest(family.ensemble)), tuple(_origin_notes(family))

    def simulated(self, e: Any) -> tuple[AnyDecoder, str] | None:
        """The decoder and the count that a simulation needs to agree with the model, if it has them."""
        return Link.of(self.unit).decoder, "all"

    def pair_for(self, matrix: "MatrixFacts") -> Ensemble | None:
        """The pair of a matrix's degrees, if this model says more of that than of its protograph."""
        return None

    def erasure_probability(self, level: float | None) -> float | None:
        """At which a matrix's stopping sets give its floor, if they do."""
        return None

    def remedies(self) -> list[str]:
        """The model's own options that would lower the probability."""
        return []

    def _subject(self, e: AnyEnsemble, true_rate: float | None) -> tuple[AnyEnsemble, float]:
        """The ensemble and the rate to report."""
        return e, float(rate(e))

    @abstractmethod
    def _facts(self, e: AnyEnsemble, n: int | None, noise: float | None) -> Facts: ...

    @abstractmethod
    def _critical_points(self, facts: Facts) -> tuple[dict[str, float], ...]: ...

    @abstractmethod
    def _ensemble_notes(self, analysis: Analysis, facts: Facts) -> Iterator[Note]: ...

    @abstractmethod
    def _prediction_notes(
        self, analysis: Analysis, prediction: Prediction, facts: Facts, n: int
    ) -> Iterator[Note]: ...

    def _has_bounds(self, n: int, code_rate: float) -> bool:
        return n >= valid.MIN_LENGTH

    def _prediction(self, facts: Facts, n: int, level: float, code_rate: float) -> Prediction:
        total, waterfall, *floor = np.exp(facts["logs"]).tolist()
        block, noise = float(np.exp(facts["block"])), self.unit.noise(level, code_rate)
        is_bounded = LEAST_BOUNDED < block < 1 and self._has_bounds(n, code_rate)
        levels: dict[str, Any] = self.unit.levels(level, code_rate)
        return Prediction(
            probability=total,
            log_probability=float(facts["logs"][0]),
            waterfall=waterfall,
            floor=floor[0] if floor else None,
            bounds=bounds_on(self.channel, n, noise, block, code_rate) if is_bounded else None,
            efficiency=self.channel.efficiency(noise, code_rate),
            **levels,
        )

    def _run(self, function: Callable[..., Any], e: AnyEnsemble, *numbers: Any, s_max: int = 1) -> Any:
        """``function(e, *numbers)``, compiled once for many ensembles. It must be a frozen dataclass."""
        e, kinds = simplest(e), None
        if isinstance(e, MultiEdge):
            kinds = e.kinds
            valid.multi_edge_size(kinds.classes, e.bits.size + e.checks.size)
        else:
            valid.model_size(e.lam.size, e.rho.size, s_max)
            e = padded(e, min(valid.MAX_VAR_DEGREE, valid.MAX_FLOOR_EDGES // s_max))
        arguments = *e[:2], *numbers
        shapes = tuple(map(np.shape, arguments))
        return compiled(_OnLeaves(function, kinds), shapes, is_built_in(self.channel))(*arguments)


@dataclass(frozen=True)
class _OnLeaves:
    """A function of an ensemble, as a function of its two arrays."""

    function: Callable[..., Any]
    kinds: Kinds | None

    def __call__(self, first: Array, second: Array, *numbers: Array) -> Any:
        e = Ensemble(first, second) if self.kinds is None else MultiEdge(first, second, {self.kinds: None})
        return self.function(e, *numbers)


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


def _origin_notes(family: "MatrixEnsemble") -> Iterator[Note]:
    """Say which ensemble stands for the matrix, unless that is the plain one of its degrees."""
    e, base = family.ensemble, family.ensemble.protograph()
    cyclic = f"The matrix is quasi-cyclic with Z = {family.circulant}. " if family.circulant else ""
    if family.origin == "mother":
        yield Note(
            "protograph",
            "The prediction is for random lifts of the mother's protograph, with the same shares of its "
            "columns shortened and sent. A chosen lift has a lower floor.",
        )
    elif family.origin != "degrees":
        found = (
            f"its {base.shape[0]} by {base.shape[1]} protograph" if base is not None else "its kinds of node"
        )
        yield Note(
            "protograph",
            f"{cyclic}The prediction is for random lifts of {found}. A chosen lift has a lower floor.",
        )
    elif not e.kinds.is_pair:
        yield Note(
            "multi_edge",
            f"{cyclic}The prediction is for random codes with its degrees, in which punctured bits and bits "
            "of degree 1 and 2 keep their numbers on each check.",
        )
    elif cyclic:
        yield Note("large_base", f"{cyclic}The prediction is for its degrees, not for that base matrix.")
