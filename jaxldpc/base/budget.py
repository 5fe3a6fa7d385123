"""Time, as one value that is handed down. No other module reads the clock."""

import math
import time
from collections.abc import Callable
from typing import Any

from jaxldpc.base import valid

Clock = Callable[[], float]


class Budget:
    """``seconds`` from now on. A test brings its own ``clock``; with no limit it is a stopwatch."""

    def __init__(self, seconds: float = math.inf, clock: Clock = time.monotonic) -> None:
        self.seconds, self.clock, self._began = seconds, clock, clock()

    @classmethod
    def of(cls, time_limit: Any, default: float = math.inf) -> "Budget":
        """From a user's ``time_limit``, which is checked. A `Budget` is returned as it is."""
        if isinstance(time_limit, Budget):
            return time_limit
        return cls(default if time_limit is None else valid.seconds(time_limit))

    @property
    def spent(self) -> float:
        return self.clock() - self._began

    @property
    def left(self) -> float:
        """In seconds. It is negative once they are overrun."""
        return self.seconds - self.spent

    @property
    def is_over(self) -> bool:
        return self.left <= 0

    @property
    def done(self) -> float:
        """The share that is spent, from 0 to 1."""
        return min(1.0, self.spent / self.seconds) if self.seconds > 0 else 1.0

    def end(self) -> None:
        """Make it over at once, for every thread that works to it."""
        self.seconds = 0.0

    def within(self, seconds: float) -> "Budget":
        """So many seconds from now, or what is left if that is less."""
        return self.anew(min(seconds, self.left))

    def share(self, fraction: float) -> "Budget":
        """This fraction of the whole from now, or what is left if that is less."""
        return self.within(fraction * self.seconds)

    def until(self, fraction: float) -> "Budget":
        """From now until this fraction of the whole is spent. It may be over 1."""
        return self.anew(fraction * self.seconds - self.spent)

    def anew(self, seconds: float = math.inf) -> "Budget":
        """So many seconds from now on the same clock, whatever is left of this."""
        return Budget(seconds, self.clock)


UNLIMITED = Budget()
