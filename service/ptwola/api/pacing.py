"""Spreads out a burst of new calls, such as the reconnections after another replica has gone.

A call's first second costs over twice as much as the rest: fresh memory, the delay search, and a filter that
learns from every frame. Too many of those at once would make the running calls late.
"""

_SPACING_WHEN_FULL_S = 0.12
_LONGEST_WAIT_S = 5.0  # clients commonly give a handshake 10 s


class StartPacer:
    def __init__(self) -> None:
        self._next_start = 0.0

    def book(self, now: float, fullness: float) -> float:
        """The seconds that a new call waits. `fullness` is the share of the worker's limit in use, with this call."""
        wait_s = min(max(self._next_start - now, 0), _LONGEST_WAIT_S)
        self._next_start = now + wait_s + _SPACING_WHEN_FULL_S * min(fullness, 1)
        return wait_s
