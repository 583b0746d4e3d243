"""Clock drift: a phase-locked loop that steers the far end's delay to keep the echo estimate on time."""

from ptwola.dsp.readings import Readings

_MAX_DRIFT = 1500e-6
_MAX_LATENESS_S = 150e-6
# At this `timing_weight` a tick's reading is half believed. A filter at 10 dB up to 1.5 kHz reaches it.
_HALF_TRUST_WEIGHT = 1e10
_DELAY_GAIN_PER_S = 8.0
# The loop starts quick, to catch a drift before the filter has chased it far, and then calms down.
_FIRST_DRIFT_GAIN_PER_S2 = 30.0
_LAST_DRIFT_GAIN_PER_S2 = 6.0
_CALM_S = 4.0
_AVERAGE_S = 8.0
_KNOWN_AFTER_S = 2.0


class DriftLoop:
    """`drift` is the delay's growth in seconds per second."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s = tick_s
        self._trusted_s = 0.0
        self._average = 0.0
        self.drift = 0.0

    @property
    def ppm(self) -> float | None:
        return 1e6 * self._average if self._trusted_s >= _KNOWN_AFTER_S else None

    def hold(self) -> None:
        """Settle on the long average."""
        self.drift = self._average

    def update(self, readings: Readings) -> float:
        """Returns the seconds to add to the delay at once."""
        if not readings.timing_weight:
            # With nothing to listen to, coast on the long average: an error now is multiplied by the whole pause.
            if self._trusted_s >= _CALM_S:
                self.drift += self._tick_s * (self._average - self.drift)
            return 0.0
        lateness = min(max(readings.timing / readings.timing_weight, -_MAX_LATENESS_S), _MAX_LATENESS_S)
        step_s = self._tick_s * readings.timing_weight / (readings.timing_weight + _HALF_TRUST_WEIGHT)
        self._trusted_s += step_s
        gain = max(_FIRST_DRIFT_GAIN_PER_S2 / (1 + self._trusted_s / _CALM_S), _LAST_DRIFT_GAIN_PER_S2)
        self.drift = min(max(self.drift + gain * step_s * lateness, -_MAX_DRIFT), _MAX_DRIFT)
        self._average += step_s / min(self._trusted_s / 3 + step_s, _AVERAGE_S) * (self.drift - self._average)
        return min(_DELAY_GAIN_PER_S * step_s, 1) * lateness
