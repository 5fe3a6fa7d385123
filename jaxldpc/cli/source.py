"""The FILE, or the --lambda and --rho, that a command works on."""

from pathlib import Path

from jaxldpc.errors import InputError
from jaxldpc.formats.degrees import parse_ensemble
from jaxldpc.formats.design_file import DesignFile, read_design


def load(file: Path | None, lam: str | None, rho: str | None, perspective: str) -> DesignFile:
    """A typed ensemble is a design with no settings of its own."""
    if file is not None:
        if lam is not None or rho is not None:
            raise InputError("give a FILE or --lambda and --rho, not both")
        return read_design(file)
    if lam is None or rho is None:
        raise InputError("give a FILE, or both --lambda and --rho")
    return DesignFile(parse_ensemble(lam, rho, perspective), None, None, None, 1, "block", "scaling", {})
