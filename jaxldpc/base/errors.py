"""The two ways a request fails, and a user's text on its way into a message.

The command line maps the errors to exit statuses 2 and 1.
"""

from typing import Any

ONLY_MATRICES_MATCH = "sent and shorten cut a matrix, and not an ensemble: build one first"


class InputError(ValueError):
    """The input is wrong or past a stated limit. The message names the cause."""


class WriteError(InputError, OSError):
    """A file cannot be written. What was there before is as it was."""


class RequirementError(RuntimeError):
    """The input is sound but the requirement was not met. The message says what to relax."""

    def __init__(self, message: str, probability: float | None = None) -> None:
        super().__init__(message)
        self.probability = probability
        """The lowest erasure probability reached, if any was."""
        self.code: Any = None
        """From `search`, the `Code` that reached it."""
        self.matrix_file: str | None = None
        """Where that was written."""


def printable(text: object) -> str:
    """For a terminal or a figure, with each control character spelled out, as \\x1b."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
