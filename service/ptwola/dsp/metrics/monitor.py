"""From one microphone's readings to the sums and flags behind the figures that users see."""

import math
from typing import NamedTuple

import numpy as np

from ptwola.dsp.metrics.meters import echo_match
from ptwola.dsp.metrics.readings import Readings
from ptwola.dsp.simd.jit import entry_point, kernel, stage
from ptwola.dsp.simd.records import Record, Records, new_record, record_type

RECENT, WHOLE_CALL = range(2)

_RECENT_S = 3.0
_QUICK_S = 0.5
_CONVERGED_ERROR = 0.25  # of the microphone
_LOST_ERROR = 0.5
_LOST_MATCH = 0.5
_AUDIBLE_FAR = 0.01  # of its recent power
_ECHO_FALL_S = 0.15
_PENDING_S = 0.2  # near speech is noticed only once it has begun, so ticks wait this long before they count

_TOTALS = record_type(numbers="seconds heard sent mic far")
_STATE = record_type(
    numbers="far mic error estimated found", counts="ticks", flags="converged double_talk any_double_talk"
)


class Monitor(NamedTuple):
    state: Records  # (1,)
    totals: Records  # (2,): powers summed while only the far end talks, `RECENT` and over the `WHOLE_CALL`
    pending: Records  # (ticks,): a ring of those that may yet be added
    tick_s: float


def new_monitor(tick_s: float) -> Monitor:
    return Monitor(new_record(_STATE), np.zeros(2, _TOTALS), np.zeros(math.ceil(_PENDING_S / tick_s), _TOTALS), tick_s)


@entry_point
def report_readings(monitor: Monitor, readings: Readings, near: bool) -> None:
    """`take_readings` for the paper preset, whose loop is in Python."""
    take_readings(monitor, readings, near, near, False)


@stage
def take_readings(monitor: Monitor, readings: Readings, near: bool, sounding: bool, echo: bool) -> None:
    """`near` says that the near talker has the floor, and `sounding` that this is not a pause between words.

    `echo` says that an echo was heard, be it where the filter is not.
    """
    now, tick_s = monitor.state[0], monitor.tick_s
    if readings.playing and readings.mic:
        now.far += min(tick_s / _RECENT_S, 1) * (readings.far - now.far)
    far = readings.mic > 0 and readings.playing > 0 and readings.far > _AUDIBLE_FAR * now.far
    now.double_talk = near and far
    now.any_double_talk |= now.double_talk
    if far and _lost_the_echo(now, readings, tick_s):
        now.converged, now.error = False, now.mic
    if far and not near:
        step = min(tick_s / _QUICK_S, 1)
        now.mic += step * (readings.mic - now.mic)
        now.error += step * (readings.error - now.error)
        now.converged = now.error < (_LOST_ERROR if now.converged else _CONVERGED_ERROR) * now.mic

    now.ticks += 1
    for index in range(len(monitor.pending) * sounding):
        monitor.pending[index].seconds = 0
    tick = monitor.pending[now.ticks % len(monitor.pending)]
    if tick.seconds:
        _add(monitor.totals[RECENT], tick, math.exp(-tick_s / _RECENT_S))
        _add(monitor.totals[WHOLE_CALL], tick, 1.0)
    tick.seconds = tick_s * ((far or echo) and not sounding)
    tick.heard, tick.sent, tick.mic, tick.far = readings.heard, readings.sent, readings.mic * far, readings.far * far


@kernel
def _add(totals: Record, tick: Record, keep: float) -> None:
    totals.seconds += tick.seconds
    totals.mic = keep * totals.mic + tick.mic
    totals.heard = keep * totals.heard + tick.heard
    totals.sent = keep * totals.sent + tick.sent
    totals.far = keep * totals.far + tick.far


@kernel
def _lost_the_echo(now: Record, readings: Readings, tick_s: float) -> bool:
    """Near speech adds to the microphone, but never takes the estimated echo out of it."""
    step = min(tick_s / _ECHO_FALL_S, 1)
    now.estimated += step * (readings.echo - now.estimated)
    now.found += step * (readings.echo * echo_match(readings) - now.found)
    return bool(now.found < _LOST_MATCH * now.estimated and readings.echo > _LOST_MATCH * readings.mic)
