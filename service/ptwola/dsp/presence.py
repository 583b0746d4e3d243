"""Whether there is an echo at all. With a headset there is none, and the microphone should pass untouched."""

from ptwola.dsp.readings import Readings

_FIRST_PATIENCE_S = 2.5  # of far-end sound: the longest delay, and time to find it
_LATER_PATIENCE_S = 10.0  # loud near speech can hide a known echo for a while
_LOUDER_FAR_END = 10.0  # what was heard of a far end this much weaker says nothing about its echo
_MEAN_S = 0.4
_CANCELLING_ERROR = 0.4  # of the microphone
_SETTLED_ERROR = 0.1
_SETTLED_HOLD_S = 2.0


class Presence:
    """All times count only while the far end plays."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s = tick_s
        self._mic = self._error = self._far_peak = 0.0
        self._unsettled_s = _SETTLED_HOLD_S
        self.located = False
        """The echo's delay is known."""
        self.unheard_s = 0.0
        """Since the last sign of an echo."""

    @property
    def absent(self) -> bool:
        return not self.located and self.unheard_s > _FIRST_PATIENCE_S

    @property
    def settled(self) -> bool:
        """The filter does so well that the delay search can rest."""
        return self.located and self._unsettled_s < _SETTLED_HOLD_S

    def locate(self) -> None:
        self.located, self.unheard_s = True, 0.0

    def update(self, readings: Readings, far_peak: float, far_playing: bool) -> None:
        if far_peak > _LOUDER_FAR_END * self._far_peak:
            self._far_peak, self.unheard_s = far_peak, 0.0
        self._far_peak = min(self._far_peak, far_peak)
        if far_playing and readings.mic:
            self.unheard_s += self._tick_s
        if readings.playing and readings.mic:
            step = min(self._tick_s / _MEAN_S, 1)
            self._mic += step * (readings.mic - self._mic)
            self._error += step * (readings.error - self._error)
            self._unsettled_s = 0 if self._error < _SETTLED_ERROR * self._mic else self._unsettled_s + self._tick_s
            if self._error < _CANCELLING_ERROR * self._mic:
                self.unheard_s = 0.0
        if self.unheard_s > _LATER_PATIENCE_S:
            self.located = False
