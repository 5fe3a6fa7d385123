"""What a search is asked for, checked. Imports nothing heavy, so that bad input is refused at once."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError, RequirementError
from jaxldpc.base.probability import Note
from jaxldpc.values import channels, decoders
from jaxldpc.values.family import Family
from jaxldpc.values.problem import Problem
from jaxldpc.values.scope import scope_of
from jaxldpc.values.shape import CORE_ROWS, MOST_CELLS, Hardware, Shape

if TYPE_CHECKING:
    from jaxldpc.searching.candidate import Candidate

FEWEST_BLOCK_ROWS = 2
USUAL_COLUMNS, USUAL_ROWS = 24, 6


class Goal(NamedTuple):
    """The highest rate that meets the problem's target or, if it has a rate, the lowest probability.

    With both and no level, the worst level at which that rate meets that target.
    """

    problem: Problem
    hardware: Hardware
    decoder: decoders.AnyDecoder
    """Every matrix is made for it, and judged by it."""
    notes: tuple[Note, ...]
    """On the arguments."""
    count: str = "all"  # type: ignore[assignment]
    """The bits by which a frame fails."""
    ratios: tuple[float, ...] = (1.0,)
    """For each member of a family, its noise over the whole matrix's."""

    @classmethod
    def of(
        cls,
        *,
        n: int | Iterable[int],
        max_var_degree: int,
        max_check_degree: int,
        target: float | None = None,
        rate: float | None = None,
        k: int | None = None,
        channel: str | channels.Channel | None = None,
        circulant: int | None = None,
        puncture: bool = False,
        encodable: bool = False,
        max_edges: int | Iterable[int] | None = None,
        min_var_degree: int | None = None,
        girth: int | None = None,
        decoder: Any = None,
        iterations: int = decoders.ITERATIONS,
        count: str = "all",
        **levels: Any,
    ) -> "Goal":
        """Check the arguments of `search`."""
        has_level = channels.level_given(channel, **levels)[1] is not None
        family = Family.of(n, k, rate, max_edges)
        n, rate, max_edges = family.lengths[-1], family.rate, family.edges[-1]
        if family.is_nested and (has_level or target is None or channel is None):
            raise InputError(
                "each member of a family gets its own level: give a channel, a target and no level"
            )
        if has_level and target is None and rate is None:
            raise InputError("give a target, a rate, or both")
        problem = Problem.of(
            n=n,
            channel=channel,
            **levels,
            target=target if rate is None or not has_level else None,
            rate=rate,
            max_var_degree=max_var_degree,
            max_check_degree=max_check_degree,
            model="first-passage",
        )
        if target is not None:
            problem = replace(problem, target=valid.target(target))
        hardware = Hardware.of(problem.n, circulant, puncture, encodable, max_edges, min_var_degree, girth)
        hardware = family.nested(hardware)
        chosen: tuple[Note, ...] = ()
        if hardware.given and circulant is None:
            hardware, chosen = _with_circulant(problem, hardware, family)
        family.check_blocks(hardware.circulant)
        problem = replace(problem, hardware=hardware) if hardware.given else problem
        decoder, count = (
            decoders.choose(problem.medium, decoder, iterations),
            valid.choice("count", count, valid.COUNTS),
        )
        scope_of(problem.medium).check_search(decoder, count)
        if family.is_nested and not isinstance(decoder, decoders.Decoder):
            raise InputError(
                "a family is designed for belief propagation: give a noisy channel, such as awgn"
            )
        return cls(problem, hardware, decoder, decoders.notes(decoder, iterations) + chosen, count)

    def at(self, noise: float) -> "Goal":
        """The same at this noise of the channel."""
        return self._replace(problem=replace(self.problem, level=noise, unit=self.channel.noise_unit.name))

    def members(self) -> list["Goal"]:
        """Of a family, from the shortest to the whole matrix, each as a goal with no level."""
        if not self.hardware.shorter:
            return [self]
        k, found = self.least_k or 0, []
        for shape in self.shape(k).members:
            n = shape.sent * self.z
            problem = replace(self.problem, n=n, rate=k / n, level=math.nan, hardware=shape.hardware)
            found.append(self._replace(problem=problem, hardware=shape.hardware, ratios=(1.0,)))
        return found

    @property
    def lengths(self) -> list[int]:
        """Of the members."""
        return [*(n for n, _ in self.hardware.shorter), self.problem.n]

    def moved(self, noise: float, step: float) -> float:
        """The noise that is worse by this much, in the channel's quality times √n."""
        share = step / (math.sqrt(self.problem.n) * float(self.channel.steepness(noise)) * noise)
        low, high = self.channel.noise_range
        return min(max(noise * math.exp(min(max(share, -1), 1)), low), high)

    @property
    def circulant(self) -> int | None:
        return self.z if self.z > 1 else None

    @property
    def puncture(self) -> bool:
        return self.hardware.puncture

    @property
    def channel(self) -> channels.Channel:
        return self.problem.medium

    def noise(self, k: float) -> float:
        """The channel's, for a code of k information bits."""
        return self.problem.level_unit.noise(self.problem.level, k / self.problem.n)

    @property
    def z(self) -> int:
        """Bits, checks and information bits come in blocks of this many."""
        return self.hardware.circulant

    @property
    def max_degrees(self) -> tuple[int, int]:
        return self.problem.max_degrees

    @property
    def least_k(self) -> int | None:
        """The fewest information bits that give the rate, if there is one."""
        return None if self.problem.rate is None else self.problem.least_k(self.z)

    @property
    def most_k(self) -> int:
        """The most that the degrees and the blocks allow without puncturing."""
        columns = self.problem.n // self.z
        rows = max(math.ceil(2 * columns / self.max_degrees[1]), FEWEST_BLOCK_ROWS)
        most = columns - rows
        while self.hardware.given and most and self.shape(most * self.z).conflict():
            most -= 1
        return self.z * most

    def shape(self, k: int) -> Shape:
        return Shape.usual(self.problem.n // self.z, k // self.z, self.max_degrees, self.hardware)

    def allows_degree(self, degree: int) -> bool:
        return self.hardware.least_degree <= degree <= self.max_degrees[0]

    def allows(self, candidate: "Candidate") -> bool:
        """Whether a matrix keeps every limit, with one shift a block."""
        from jaxldpc.codes.circulants import lift_at
        from jaxldpc.codes.encodable import encoding_steps
        from jaxldpc.codes.graph import girth

        graph, given, lift = candidate.graph, self.hardware, lift_at(candidate.code, self.z)
        bits, checks = graph.bit_degrees(), graph.check_degrees()
        if not (self.allows_degree(bits.min()) and self.allows_degree(bits.max())):
            return False
        if (
            checks.min() < 2
            or checks.max() > self.max_degrees[1]
            or bits.sum() > (given.max_edges or math.inf)
        ):
            return False
        if any(candidate.member(n).graph.bits.size > (edges or math.inf) for n, edges in given.shorter):
            return False
        if lift is None or not lift.single() or (given.encodable and encoding_steps(lift) is None):
            return False
        return not given.girth or (girth(graph, self.z) or math.inf) >= given.girth

    def check_attainable(self) -> None:
        """Raise `RequirementError` where no search is needed to see that the goal cannot be met."""
        self.problem.check_attainable()
        n, k = self.problem.n, self.least_k
        if self.hardware.given:
            self.shape(k or self.most_k or self.z).check()
            if k is None:
                self.shape(self.z * (n // self.z // 2)).check_size()
        if k is None:
            return
        most = k if self.hardware.shorter else self.most_k  # a family's shape has been checked
        if k > most or (not math.isnan(self.problem.level) and k / n >= self.channel.capacity(self.noise(k))):
            limit = "the degrees allow" if k > most else "the channel's capacity allows"
            raise RequirementError(
                f"rate {self.problem.rate:g} needs {k // self.z:,} of the {n // self.z:,} "
                f"{'block ' if self.circulant else ''}columns for information, which is more than {limit}: "
                f"lower the rate{' or circulant' if self.circulant else ''}"
            )


def _with_circulant(
    problem: Problem, hardware: Hardware, family: Family
) -> tuple[Hardware, tuple[Note, ...]]:
    """Limits are kept by designing a base.

    This one has the rate most nearly, then leaves room for the limits, and then has about the usual size.
    """
    n, rate = problem.n, problem.rate or 1 / 2
    usual = max(USUAL_COLUMNS, USUAL_ROWS / (1 - rate))
    cause = "a family" if family.is_nested else hardware.given[0]

    def misfit(z: int) -> tuple[int, bool, float]:
        k = problem.least_k(z) if problem.rate else 0
        conflict = (
            k and Shape.usual(n // z, k // z, problem.max_degrees, replace(hardware, circulant=z)).conflict()
        )
        return k, bool(conflict), abs(math.log(n / z / usual))

    sizes = [
        z
        for z in range(2, n // CORE_ROWS + 1)
        if family.block % z == 0 and (n / z) ** 2 * (1 - rate) <= MOST_CELLS / 2
    ]
    if not sizes:
        numbers = f"k = {family.k:,} and " if family.k else ""
        raise InputError(
            f"{cause} needs a quasi-cyclic matrix, and no circulant of a useful size divides "
            f"{numbers}n = {' and '.join(f'{length:,}' for length in family.lengths)}"
        )
    z = min(sizes, key=misfit)
    note = Note(
        "circulant_chosen", f"The matrix is quasi-cyclic with Z = {z}, since {cause} needs a circulant."
    )
    return replace(hardware, circulant=z), (note,)
