"""Keeping a simulation's tallies in its file."""

from dataclasses import replace

import numpy as np

from jaxldpc.base import files
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.codes.graph import Graph, index_checks, multiplicity, rejoin, swap
from jaxldpc.construction.configuration import Sockets
from jaxldpc.files.checkpoint import TOTALS, Checkpoint, stored_setting
from jaxldpc.files.records import digest
from jaxldpc.native.kernel import kernel
from jaxldpc.native.randoms import below, stream
from jaxldpc.results import Simulation
from jaxldpc.simulation.batches import BATCH, Totals
from jaxldpc.simulation.counting import Tally
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.values.channels.channel import Given
from jaxldpc.values.link import Link

SAVE_SECONDS = 1.0
_SETTINGS = ("channel", "decoder", "iterations", "n", "s_min", "seed")
_MOST_SWEEPS, _EASY_SWEEPS = 2000, 20


def as_stored(link: Link, out: files.PathLike) -> Link:
    """A run that is resumed keeps the step that its decoder had by default."""
    step = stored_setting(out, "decoder_settings", "step")
    decoder = link.real_decoder and link.real_decoder.with_default_step(step)
    return replace(link, decoder=decoder, notes=decoder.notes) if decoder else link


class Saver:
    """The `Store` of a `Counter`. It saves about once a second, and when it is closed."""

    def __init__(
        self, out: files.PathLike, experiment: Experiment, simulation: Simulation, budget: Budget
    ) -> None:
        settings = {name: getattr(simulation, name) for name in _SETTINGS}
        settings["source"] = "ensemble" if experiment.draw else "matrix"
        settings["digest"] = _digest(experiment, simulation.seed, stored_setting(out, "digest"))
        full = settings["decoder_settings"] = simulation.decoder_settings
        settings["count"] = "all" if experiment.counted is None else simulation.count
        settings["harq"] = simulation.harq and list(simulation.harq)
        is_revised = full is not None and ("bits" not in full or isinstance(experiment.channel, Given))
        self._file = Checkpoint(out, settings, experiment.channel.noise_unit, is_revised)
        self._unsaved: dict[Tally, None] = {}
        self._next_save = budget.anew(0)

    @property
    def notes(self) -> tuple[Note, ...]:
        message = (
            f"{self._file.path} has counts from a simulator that has since been corrected. They are "
            'kept under "superseded", and are no part of these.'
        )
        return (Note("superseded", message),) if self._file.superseded else ()

    def resume(self, tally: Tally) -> None:
        if point := self._file.points.get(tally.experiment.noise):
            stored = point["totals"]
            sums, squares, largest = (np.array(stored[name], float) for name in TOTALS)
            tally.totals = Totals(int(stored["batches"]), sums, squares, largest)
        if tally.failures > tally.frames:
            raise InputError(f"cannot resume from {self._file.path}: it has more failures than frames")
        self._unsaved[tally] = None

    def keep(self, tally: Tally) -> None:
        self._unsaved[tally] = None
        if self._next_save.is_over:
            self._save()
            self._unsaved = {tally: None}

    def close(self) -> None:
        try:
            self._save()
        finally:
            self._file.close()

    def _save(self) -> None:
        for tally in self._unsaved:
            if tally.frames >= BATCH:
                totals = {name: getattr(tally.totals, name).tolist() for name in TOTALS}
                record = tally.point().record() | {"totals": {"batches": tally.totals.batches, **totals}}
                self._file.points[tally.experiment.noise] = record
        if self._file.points:
            self._file.save()
        self._next_save = self._next_save.anew(SAVE_SECONDS)


def _digest(experiment: Experiment, seed: int, stored: str | None) -> str:
    """An ensemble is known by its first graph. An older file of this ensemble keeps its ``stored`` digest."""
    graph, punctured = experiment.graph.copy(), experiment.punctured
    if experiment.draw:
        experiment.draw(graph.bits, 0)
    own = digest(Code(graph.matrix(), punctured))
    if not experiment.draw or stored in (None, own):
        return own
    graph, key = experiment.graph.copy(), stream(seed)
    Sockets.of(np.zeros(graph.bits.size, int)).shuffle(graph.bits, key, 0)
    index_checks(graph)
    _separate_as_in_older_files(graph, key)
    older = digest(Code(graph.matrix(), punctured))
    return older if older == stored else own


@kernel
def _separate_as_in_older_files(graph: Graph, key: np.uint64) -> None:
    """Older files name a degree pair by the graph that these swaps leave, and by nothing else."""
    draws = 0
    for sweep in range(_MOST_SWEEPS):
        before = draws
        for v in range(graph.bit_start.size - 1):
            for p in range(graph.bit_start[v], graph.bit_start[v + 1]):
                c = np.int64(graph.checks[p])
                if multiplicity(graph, v, c) > 1:
                    draws += 1
                    q = below(~key, draws, graph.checks.size)
                    w, d = np.searchsorted(graph.bit_start, q, "right") - 1, np.int64(graph.checks[q])
                    if not swap(graph, v, c, w, d) and sweep > _EASY_SWEEPS and not multiplicity(graph, v, d):
                        rejoin(graph, v, c, w, d)
        if draws == before:
            return
