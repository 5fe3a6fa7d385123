"""Keeping a simulation's tallies in its file."""

from dataclasses import replace

import numpy as np

from jaxldpc.base import files
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files.checkpoint import TOTALS, Checkpoint, stored_step
from jaxldpc.files.records import digest
from jaxldpc.results import Simulation
from jaxldpc.simulation.batches import BATCH, Totals
from jaxldpc.simulation.counting import Tally
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.values.channels.channel import Given
from jaxldpc.values.link import Link

SAVE_SECONDS = 1.0
_SETTINGS = ("channel", "decoder", "iterations", "n", "s_min", "seed")


def as_stored(link: Link, out: files.PathLike) -> Link:
    """A run that is resumed keeps the step that its decoder had by default."""
    decoder = link.real_decoder and link.real_decoder.with_default_step(stored_step(out))
    return replace(link, decoder=decoder, notes=decoder.notes) if decoder else link


class Saver:
    """The `Store` of a `Counter`. It saves about once a second, and when it is closed."""

    def __init__(
        self, out: files.PathLike, experiment: Experiment, simulation: Simulation, budget: Budget
    ) -> None:
        settings = {name: getattr(simulation, name) for name in _SETTINGS}
        settings |= {"source": "ensemble" if experiment.draw else "matrix", "digest": _digest(experiment)}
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


def _digest(experiment: Experiment) -> str:
    """An ensemble is known by its first graph."""
    graph = experiment.graph.copy()
    if experiment.draw:
        experiment.draw(graph.bits, 0)
    return digest(Code(graph.matrix(), experiment.punctured))
