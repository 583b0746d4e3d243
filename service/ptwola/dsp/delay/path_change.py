"""Keeping the main filter's weights while they cancel, and noticing when it is worth trying them again."""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.linear.kalman import Filters
from ptwola.dsp.metrics.meters import echo_match
from ptwola.dsp.metrics.readings import Readings
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.math import get_pair, put_pair
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import LANES, load, splat, store, zeros

# Ticks after a change at which to look. They thin out, since a room that really changed will never match.
_LOOKS = (2, 4, 7)
_ROUND_TICKS = 12
# A look costs as much as 0.1 s of the call, and a device that is carried about changes its path all the time.
MOST_LOOKS_AT_ONCE = 5.0
_LOOKS_PER_TICK = 0.02
_LOOK_BACK_S = 0.4
_KEEP_EVERY_TICKS = 4
_KEEP_BELOW_ERROR = 0.4  # of the microphone
_MATCH_RANGE = (0.6, 1.6)
_MATCH_COUNTS_FROM = 0.2  # of the microphone; under louder near speech the match is mostly noise
_WORTH_A_LOOK = 0.3  # of the microphone
_ADDED_POWER = 1.3  # of the microphone
_LEAST_ADVANTAGE = 0.05
_MUTED = 0.003  # of the estimate
_USUAL_STEP = 0.05
_ALARM_ADVANTAGE = 0.7
_AUDIBLE_ECHO = 1e-3  # of its usual power

_STATE = record_type(
    numbers="usual_echo added_power looks_left",
    counts="ticks good_ticks changed_ticks times_kept",
    flags="lost_since_look",
)


class KeptPath(NamedTuple):
    state: Records  # (1,)
    weights: Samples  # as `Filters.weights`
    traces: Samples  # (groups, 16): the sum of their variances
    recent: Reals  # (ticks, 2): a ring of the error's and the microphone's powers


def new_kept_path(filters: Filters, tick_s: float) -> KeptPath:
    recent = np.zeros((max(1, int(_LOOK_BACK_S / tick_s)), 2))
    return KeptPath(
        new_record(_STATE, looks_left=MOST_LOOKS_AT_ONCE),
        zeros(*filters.weights.shape),
        zeros(len(filters.taps), LANES),
        recent,
    )


@kernel
def watch(kept: KeptPath, filters: Filters, readings: Readings) -> bool:
    """Take in a tick. Returns whether to look for the kept path now."""
    now = kept.state[0]
    now.ticks, now.looks_left = now.ticks + 1, min(now.looks_left + _LOOKS_PER_TICK, MOST_LOOKS_AT_ONCE)
    row = now.ticks % len(kept.recent)
    kept.recent[row, 0], kept.recent[row, 1] = readings.error, readings.mic
    if not readings.playing or not readings.mic:
        now.changed_ticks = 0
        return False
    audible = max(readings.echo, readings.mic) > _AUDIBLE_ECHO * now.usual_echo
    fits = _MATCH_RANGE[0] < echo_match(readings) < _MATCH_RANGE[1]
    lost = (not fits and readings.echo > _MATCH_COUNTS_FROM * readings.mic) or readings.advantage > _ALARM_ADVANTAGE
    if now.changed_ticks:
        now.changed_ticks = (now.changed_ticks + 1) % _ROUND_TICKS
    elif lost and audible and now.times_kept:
        now.changed_ticks = 1
    elif readings.error < _KEEP_BELOW_ERROR * readings.mic and not lost:
        now.usual_echo += _USUAL_STEP * (readings.echo - now.usual_echo)
        now.good_ticks += 1
        if now.good_ticks % _KEEP_EVERY_TICKS == 0:
            keep(kept, filters)
    # Near speech raises an alarm for a tick. A step does so for many, or makes the filter add power.
    now.added_power = readings.error - readings.mic + (now.added_power if now.changed_ticks > 1 else 0)
    now.lost_since_look |= lost or now.added_power > 0
    due = now.changed_ticks in _LOOKS and now.looks_left >= 1 and readings.mic > _MUTED * readings.echo
    if not (due and _may_be_echo(readings)):
        return False
    looking, now.lost_since_look = now.lost_since_look, False
    now.looks_left -= looking
    return bool(looking)


@kernel
def _may_be_echo(readings: Readings) -> bool:
    """The error could be a lost echo. Near speech leaves one too, but it neither adds power nor favours the shadow."""
    telling = readings.advantage > _LEAST_ADVANTAGE or readings.error > _ADDED_POWER * readings.mic
    return telling and readings.error > _WORTH_A_LOOK * readings.mic


@kernel
def keep(kept: KeptPath, filters: Filters) -> None:
    for group in range(len(filters.taps)):
        trace = splat(0)
        for tap in range(filters.taps[group]):
            trace += load(filters.variance, (group, tap))
            put_pair(kept.weights[group], tap, get_pair(filters.weights[group], tap))
        store(kept.traces, group, trace)
    kept.state[0].times_kept += 1
    kept.state[0].changed_ticks = 0
