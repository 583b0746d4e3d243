"""Whether there is an echo at all. With a headset there is none, and the microphone should pass untouched."""

from ptwola.dsp.readings import Readings

_FIRST_PATIENCE_S = 2.5  # of far-end sound: the longest delay, and time to find it
# Loud near speech can hide a known echo for a while. The longer it was heard, the longer it is waited for.
_PATIENCE_PER_EVIDENCE = 4.0
_MOST_EVIDENCE_S = 2.5
# Two voices at one pitch can look like an echo for a syllable, so nothing is reported on less than this.
_SURE_EVIDENCE_S = 0.5
_SURE_LATE_S = 1.0
_PEAK_EVIDENCE = 0.3  # a peak outlasts its cause by the search's memory
# Once the echo was found absent, a peak's margin times its duration must reach this. Chance peaks are low and short.
_RETURN_MARGIN_S = 1.0
_SUSPICION_S = 2.0
_LOUDER_FAR_END = 10.0  # what was heard of a far end this much weaker says nothing about its echo
_USUAL_PEAK_S = 2.0
_MEAN_S = 0.4
_CANCELLING_ERROR = 0.4  # of the microphone
_SETTLED_ERROR = 0.1
_SETTLED_HOLD_S = 2.0


class Presence:
    """All times count only while the far end plays."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s = tick_s
        self._mic = self._error = self._far_peak = self._evidence_s = self._late_s = self._listened_s = 0.0
        self._unsettled_s = _SETTLED_HOLD_S
        self._suspicion = 0.0
        self.located = False
        """The echo's delay is known, or at least believed."""
        self.ever_sure = False
        self.unheard_s = 0.0
        """Since the last sign of an echo."""

    @property
    def sure(self) -> bool:
        return self.located and self._evidence_s >= _SURE_EVIDENCE_S

    @property
    def absent(self) -> bool:
        return not self.located and self.unheard_s > _FIRST_PATIENCE_S

    @property
    def wake_peak(self) -> float:
        """A far end above this level starts the wait for its echo anew."""
        return _LOUDER_FAR_END * self._far_peak

    @property
    def far_is_late(self) -> bool:
        return self._late_s >= _SURE_LATE_S

    @property
    def settled(self) -> bool:
        """The filter does so well that the delay search can rest."""
        return self.located and self._unsettled_s < _SETTLED_HOLD_S

    def saw_peak_before_far_end(self) -> None:
        self._late_s = min(self._late_s + self._tick_s, _MOST_EVIDENCE_S)

    def saw_peak(self, margin: float) -> None:
        self._suspicion += margin * self._tick_s
        if not self.absent or self._suspicion >= _RETURN_MARGIN_S:
            self.located, self._late_s, self._suspicion = True, 0.0, 0.0
            self._hear_echo(_PEAK_EVIDENCE)

    def conclude(self) -> None:
        """After a file's rehearsal: what has not become sure by now was no echo."""
        if not self.ever_sure and self._listened_s > 2 * _FIRST_PATIENCE_S:
            self.located, self._evidence_s, self.unheard_s = False, 0.0, self._listened_s

    def update(self, readings: Readings, far_peak: float, far_playing: bool) -> None:
        if far_peak > self.wake_peak:
            self._far_peak, self.unheard_s = far_peak, 0.0
        elif far_playing:
            self._far_peak += min(self._tick_s / _USUAL_PEAK_S, 1) * (far_peak - self._far_peak)
        if far_playing and readings.mic:
            self.unheard_s += self._tick_s
            self._listened_s += self._tick_s
            self._suspicion *= 1 - min(self._tick_s / _SUSPICION_S, 1)
            self._late_s = max(self._late_s - self._tick_s / _PATIENCE_PER_EVIDENCE, 0)
        if readings.playing and readings.mic:
            step = min(self._tick_s / _MEAN_S, 1)
            self._mic += step * (readings.mic - self._mic)
            self._error += step * (readings.error - self._error)
            self._unsettled_s = 0 if self._error < _SETTLED_ERROR * self._mic else self._unsettled_s + self._tick_s
            if self._error < _CANCELLING_ERROR * self._mic:
                self._hear_echo(1)
        if self.unheard_s > _PATIENCE_PER_EVIDENCE * self._evidence_s + _FIRST_PATIENCE_S / 2:
            self.located, self._evidence_s = False, 0.0

    def _hear_echo(self, weight: float) -> None:
        self.unheard_s, self._evidence_s = 0.0, min(self._evidence_s + weight * self._tick_s, _MOST_EVIDENCE_S)
        self.ever_sure |= self.sure
