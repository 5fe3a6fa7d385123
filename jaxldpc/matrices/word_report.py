"""A matrix's lightest codewords, as every report gives them."""

from typing import Any, NamedTuple

from jaxldpc.base.probability import Note
from jaxldpc.matrices.codewords import LightestWords

MATTERS = 0.1
"""A floor matters from this share of the probability beside it."""


class WordReport(NamedTuple):
    record: dict[str, Any]
    """Keys for JSON."""
    rows: list[tuple[str, str]]
    """For a table of facts."""
    notes: tuple[Note, ...]


def word_report(words: LightestWords, floor: float | None, beside: float | None = None) -> WordReport:
    """``floor`` is `LightestWords.floor` at the level, and ``beside`` the frame error rate that is reported.

    >>> word_report(LightestWords({6: 128}, 7, False), 2e-3, beside=1e-4).notes[0].code
    'light_codewords'
    """
    floor = floor if words.counts else None
    record = {
        "lightest_codeword": words.distance,
        "codeword_counts": words.counts,
        "codewords_exhaustive": words.exhaustive,
        "codewords_gave_up": words.gave_up,
        "codeword_floor": floor,
    }
    listed = ", ".join(f"{count:,} of weight {weight}" for weight, count in words.counts.items())
    reach = [f"every set of up to {words.exhaustive} bits was tried"] * bool(words.exhaustive)
    reach += ["the search gave up early, for time or size"] * words.gave_up
    rows = [("lightest codewords found", "; ".join([listed or "none", *reach]))]
    if floor is None:
        return WordReport(record, rows, ())
    rows.append(("  floor from them", f"{floor:.3g}"))
    if beside is None or not floor > MATTERS * beside:
        return WordReport(record, rows, ())
    message = (
        f"The matrix has codewords of weight {words.distance}. The lightest alone give a floor of about "
        f"{floor:.2g} under any decoder, beside the {beside:.2g} that is reported."
    )
    return WordReport(record, rows, (Note("light_codewords", message),))
