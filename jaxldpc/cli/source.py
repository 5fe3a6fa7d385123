"""The FILE, or the --lambda and --rho, that a command works on."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxldpc.base import limits
from jaxldpc.base.errors import InputError
from jaxldpc.cli import tables
from jaxldpc.ensembles.pair import Ensemble
from jaxldpc.formats import packed
from jaxldpc.formats.degrees import parse_ensemble
from jaxldpc.formats.design_file import is_design, parse_design
from jaxldpc.formats.json_text import MAX_JSON_BYTES
from jaxldpc.formats.text import decode, read_bytes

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
    try:
        data = packed.unpack(data)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if _holds_design(data, file):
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

    code = parse_code(data, file, orientation, lambda note: tables.notes([note]))
    return Source(code, code.matrix.shape[1])


def _holds_design(data: bytes, file: Path) -> bool:
    """A .json file that is neither a list nor an object is best judged as a design file too."""
    try:
        text = decode(data[:MAX_JSON_BYTES])
    except InputError:
        return False
    if len(data) > MAX_JSON_BYTES and "format_version" not in text:
        return False
    return is_design(text) or (packed.inner_suffix(file) == ".json" and "[" not in text)
