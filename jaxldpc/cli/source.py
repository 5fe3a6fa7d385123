"""The FILE, or the --lambda and --rho, that a command works on."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.cli import tables
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.formats.degrees import parse_ensemble
from jaxldpc.formats.design_file import parse_design
from jaxldpc.formats.text import is_json, read_bytes
from jaxldpc.results import Note

if TYPE_CHECKING:
    from jaxldpc.matrices.code import Code


class Source(NamedTuple):
    """An ensemble or a matrix, with the settings that came with it."""

    subject: "Ensemble | Code"
    n: int | None = None
    epsilon: float | None = None
    target: float | None = None
    s_min: int = 1
    metric: str = "block"
    model: str = "scaling"

    def overridden(
        self,
        n: int | None,
        s_min: int | None,
        epsilon: float | None = None,
        metric: str | None = None,
        model: str | None = None,
    ) -> "Source":
        """With the flags that the user gave in place of the file's settings."""
        return self._replace(
            n=self.n if n is None else limits.length(n),
            epsilon=self.epsilon if epsilon is None else limits.fraction("epsilon", epsilon),
            s_min=self.s_min if s_min is None else limits.whole("s_min", s_min, 1, limits.MAX_S_MIN),
            metric=limits.choice("metric", metric or self.metric, limits.METRICS),
            model=limits.choice("model", model or self.model, limits.MODELS),
        )

    def length(self, purpose: str) -> int:
        if self.n is None:
            raise InputError(f"{purpose} needs the block length: add --n")
        return self.n


def load(
    file: Path | None, lam: str | None, rho: str | None, perspective: str, orientation: str = "auto"
) -> Source:
    if file is None:
        if lam is None or rho is None:
            raise InputError("give a FILE, or both --lambda and --rho")
        return Source(parse_ensemble(lam, rho, perspective))
    if lam is not None or rho is not None:
        raise InputError("give a FILE or --lambda and --rho, not both")
    data = read_bytes(file)
    if is_json(data) or file.suffix.lower() == ".json":
        design = parse_design(data, file)
        return Source(
            design.ensemble,
            design.n,
            design.epsilon,
            design.target,
            design.s_min,
            design.metric,
            design.model,
        )
    from jaxldpc.formats.matrix_file import parse_code

    code = parse_code(data, file, orientation)
    tables.notes(orientation_notes(code, orientation))
    return Source(code, code.matrix.shape[1])


def orientation_notes(code: "Code", orientation: str) -> list[Note]:
    """Say how the file was taken wherever its bytes cannot tell."""
    checks, bits = code.matrix.shape
    if orientation != "auto" or not (code.transposed or checks > bits):
        return []
    taken = (
        "was transposed, to take its longer side as the bits"
        if code.transposed
        else "has more checks than bits"
    )
    other = "to keep it as it is" if code.transposed else "if its rows are the bits"
    return [
        Note(
            "orientation",
            f"The matrix {taken}: {bits:,} bits, {checks:,} checks. Pass --orientation bits-first {other}.",
        )
    ]
