"""From one microphone's readings to the figures that users see."""

import math
from dataclasses import dataclass

from ptwola.dsp.readings import Readings

_RECENT_S = 3.0
_LEAST_S = 0.25
_MOST_DB = 100.0
_QUICK_S = 0.5
_CONVERGED_ERROR = 0.25  # of the microphone
_LOST_ERROR = 0.5
_LOST_MATCH = 0.5
_AUDIBLE_FAR = 0.01  # of its recent power
_NOISE_RISE_S = 3.0
_RESIDUAL_RISE_S = 2.0
_ECHO_FALL_S = 0.15
# Near speech is an error that stands clear of the noise and of the usual residual, and that the scout cannot predict.
_ABOVE_NOISE = 8.0
_ABOVE_RESIDUAL = 10.0
_LEAST_RESIDUAL = 2e-3
_ECHO_LOG_LEAD = 0.35
_DOUBLE_TALK_HOLD_S = 0.25


def _ratio_db(above: float, below: float) -> float | None:
    if not above:
        return None
    return round(min(10 * math.log10(above / below), _MOST_DB) if below else _MOST_DB, 1)


@dataclass
class Totals:
    """Powers summed while only the far end talks."""

    seconds: float = 0
    heard: float = 0
    sent: float = 0
    mic: float = 0
    far: float = 0

    def add(self, readings: Readings, seconds: float, keep: float = 1) -> None:
        self.seconds += seconds
        self.mic = keep * self.mic + readings.mic
        self.heard = keep * self.heard + readings.heard
        self.sent = keep * self.sent + readings.sent
        self.far = keep * self.far + readings.far

    @property
    def erle_db(self) -> float | None:
        return _ratio_db(self.heard, self.sent) if self.seconds >= _LEAST_S else None

    @property
    def erl_db(self) -> float | None:
        return _ratio_db(self.far, self.mic) if self.seconds >= _LEAST_S else None


class Monitor:
    def __init__(self, tick_s: float) -> None:
        self._tick_s = tick_s
        self._noise = math.inf
        self._residual = 1.0
        self._echo = self._far = self._mic = self._error = self._estimated = self._found = 0.0
        self._since_near_s = math.inf
        self.recent, self.whole = Totals(), Totals()
        self.converged = self.double_talk = self.any_double_talk = False

    def update(self, readings: Readings) -> None:
        if not readings.mic:
            self.double_talk = False
            return
        tick_s = self._tick_s
        self._since_near_s = 0 if self._hears_near_speech(readings) else self._since_near_s + tick_s
        near = self._since_near_s < _DOUBLE_TALK_HOLD_S
        if readings.playing:
            self._far += min(tick_s / _RECENT_S, 1) * (readings.far - self._far)
        far = bool(readings.playing) and readings.far > _AUDIBLE_FAR * self._far
        self.double_talk = near and far
        self.any_double_talk |= self.double_talk
        if far and self._lost_the_echo(readings):
            self.converged, self._error = False, self._mic
        if far and not near:
            self.recent.add(readings, tick_s, math.exp(-tick_s / _RECENT_S))
            self.whole.add(readings, tick_s)
            step = min(tick_s / _QUICK_S, 1)
            self._mic += step * (readings.mic - self._mic)
            self._error += step * (readings.error - self._error)
            self.converged = self._error < (_LOST_ERROR if self.converged else _CONVERGED_ERROR) * self._mic

    def _lost_the_echo(self, readings: Readings) -> bool:
        """Near speech adds to the microphone, but never takes the estimated echo out of it."""
        step = min(self._tick_s / _ECHO_FALL_S, 1)
        self._estimated += step * (readings.echo - self._estimated)
        self._found += step * (readings.echo * readings.echo_match - self._found)
        return self._found < _LOST_MATCH * self._estimated and readings.echo > _LOST_MATCH * readings.mic

    def _hears_near_speech(self, readings: Readings) -> bool:
        error, tick_s = readings.error, self._tick_s
        self._noise = min(self._noise * (1 + tick_s / _NOISE_RISE_S), error + 1e-9 * readings.mic)
        self._echo = max(readings.echo, self._echo * math.exp(-tick_s / _ECHO_FALL_S))
        if readings.playing and readings.echo > 0.5 * self._echo:
            residual = min(self._residual * (1 + tick_s / _RESIDUAL_RISE_S), 1)
            self._residual = max(residual + 0.3 * min(error / readings.echo - residual, 0), _LEAST_RESIDUAL)
        expected = _ABOVE_NOISE * self._noise + _ABOVE_RESIDUAL * self._residual * self._echo
        overestimating = readings.echo > readings.mic and readings.echo_match < _LOST_MATCH
        return self.converged and error > expected and readings.log_lead < _ECHO_LOG_LEAD and not overestimating
