"""Keeping a simulation's tallies in its file."""

import numpy as np

from jaxldpc.base import files
from jaxldpc.base.budget import Budget
from jaxldpc.base.errors import InputError
from jaxldpc.base.probability import Note
from jaxldpc.codes.code import Code
from jaxldpc.files.stored.checkpoint import TOTALS, Checkpoint
from jaxldpc.files.stored.search_file import digest
from jaxldpc.simulation.batches import BATCH, Totals
from jaxldpc.simulation.experiment import Experiment
from jaxldpc.simulation.result import Simulation
from jaxldpc.simulation.tally import Progress, Tally
from jaxldpc.values import decoders
from jaxldpc.values.channels.channel import Given

SAVE_SECONDS = 1.0
_SETTINGS = ("channel", "decoder", "iterations", "n", "s_min", "seed")


class Saver:
    """Saves about once a second, and when it is closed."""

    def __init__(
        self, out: files.PathLike, experiment: Experiment, simulation: Simulation, budget: Budget
    ) -> None:
        settings = {name: getattr(simulation, name) for name in _SETTINGS}
        settings |= {"source": "ensemble" if experiment.draw else "matrix", "digest": _digest(experiment)}
        full = simulation.decoder_settings
        settings["decoder_settings"] = None if decoders.is_named_in_full(full) else full
        settings["count"] = None if experiment.counted is None else simulation.count
        settings["harq"] = simulation.harq and list(simulation.harq)
        is_revised = full is not None and ("bits" not in full or isinstance(experiment.channel, Given))
        self._file = Checkpoint(out, settings, experiment.channel.noise_unit, is_revised)
        self._rate = simulation.rate
        self._tally: Tally | None = None
        self._next_save = budget.anew(0)

    @property
    def notes(self) -> tuple[Note, ...]:
        message = (
            f"{self._file.path} has counts from a simulator that has since been corrected. They are "
            'kept under "superseded", and are no part of these.'
        )
        return (Note("superseded", message),) if self._file.superseded else ()

    def follow(self, tally: Tally, progress: Progress | None) -> Progress:
        """Give ``tally`` its stored counts. Returns ``progress``, which now saves them too."""
        self._record()
        if point := self._file.points.get(tally.level):
            stored = point["totals"]
            sums, squares, largest = (np.array(stored[name], float) for name in TOTALS)
            tally.totals = Totals(int(stored["batches"]), sums, squares, largest)
        if tally.failures > tally.frames:
            raise InputError(f"cannot resume from {self._file.path}: it has more failures than frames")
        self._tally = tally

        def report(stage: str, done: float) -> None:
            if self._next_save.is_over:
                self._save()
            if progress:
                progress(stage, done)

        return report

    def close(self) -> None:
        try:
            self._save()
        finally:
            self._file.close()

    def _save(self) -> None:
        self._record()
        if self._file.points:
            self._file.save()
        self._next_save = self._next_save.anew(SAVE_SECONDS)

    def _record(self) -> None:
        tally = self._tally
        if tally is None or tally.frames < BATCH:
            return
        record = tally.point(self._rate).record()
        lists = {name: getattr(tally.totals, name).tolist() for name in TOTALS}
        self._file.points[tally.level] = record | {"totals": {"batches": tally.totals.batches, **lists}}


def _digest(experiment: Experiment) -> str:
    """An ensemble is known by its first graph."""
    graph = experiment.graph.copy()
    if experiment.draw:
        experiment.draw(graph.bits, 0)
    return digest(Code(graph.matrix(), experiment.punctured))
