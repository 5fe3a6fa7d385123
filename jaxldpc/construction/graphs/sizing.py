"""The nodes of a matrix that is to be built, counted in blocks of z."""

from collections.abc import Mapping

from jaxldpc.base import valid
from jaxldpc.base.errors import InputError
from jaxldpc.values.counts import KindCounts, concentrated_counts, kind_counts, pair_counts
from jaxldpc.values.multi_edge import MultiEdge
from jaxldpc.values.pair import Ensemble, checked
from jaxldpc.values.protograph import Protograph

Degrees = Ensemble | MultiEdge | Mapping[int, float]
"""An ensemble, or λ alone as a map of degree to fraction of edges."""


def block_counts(e: Degrees, n: int, z: int, rate: float | None, checks: int | None) -> KindCounts:
    """For ``n`` sent bits. ``rate`` or ``checks`` goes with λ alone."""
    _check_length(e, n, z)
    if isinstance(e, Mapping):
        return KindCounts.of_one_class(concentrated_counts(e, n // z, _block_rows(n, z, rate, checks)))
    if rate is not None or checks is not None:
        raise InputError("rate and checks go with lambda alone: this ensemble has its check degrees already")
    try:
        if isinstance(e, MultiEdge):
            return kind_counts(e, n // z)
        return KindCounts.of_one_class(pair_counts(checked(e), n // z))
    except InputError as error:
        if z == 1:
            raise
        raise InputError(f"the base matrix has n/Z = {n // z:,} sent columns: {error}") from None


def lift_size(p: Protograph, n: int, z: int | None, rate: float | None, checks: int | None) -> int:
    """The size of the circulants that give ``n`` sent bits. It must be ``z``, if that is given."""
    if rate is not None or checks is not None:
        raise InputError("rate and checks go with lambda alone: a protograph has its checks already")
    sent = p.base.shape[1] - len(p.punctured)
    if z is not None and n != sent * z:
        raise InputError(
            f"the protograph has {sent} sent columns, so circulant {z:,} gives n = {sent * z:,}, not {n:,}"
        )
    if n % sent or n < 2 * sent:
        raise InputError(
            f"the protograph has {sent} sent columns, so n must be a multiple of that from {2 * sent} up"
        )
    return n // sent


def _check_length(e: Degrees, n: int, z: int) -> None:
    if isinstance(e, MultiEdge) and z > 1 and e.protograph() is not None:
        columns = int(e.kinds.sent.sum())
        step, cause = (
            columns * z,
            f"the protograph has {columns} sent columns and the circulant size is {z:,}",
        )
    else:
        step, cause = z, f"the circulant size is {z:,}"
    if n % step:
        fault = f"Z does not divide n = {n:,}" if n % z else f"n = {n:,} is not"
        nearest = " or ".join(f"{length:,}" for length in (n - n % step, n - n % step + step) if length)
        raise InputError(f"{cause}, so n must be a multiple of {step:,}, and {fault}: take n = {nearest}")


def _block_rows(n: int, z: int, rate: float | None, checks: int | None) -> int:
    if (rate is None) == (checks is None):
        raise InputError("lambda alone needs either a rate or a number of checks, and not both")
    if checks is None:
        rows = round(n // z * (1 - valid.fraction("rate", rate)))
        if not 0 < rows < n // z:
            noun = "block columns" if z > 1 else "bits"
            raise InputError(f"with {n // z:,} {noun}, a rate of {rate:g} rounds to {int(not rows)}: raise n")
        return rows
    checks = valid.whole("checks", checks, 1, n - 1)
    if checks % z:
        raise InputError(f"the circulant size {z:,} does not divide the {checks:,} checks")
    return checks // z
