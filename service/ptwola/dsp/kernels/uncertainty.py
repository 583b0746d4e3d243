"""How unsure the two filters should be: their process noise, scaled by the signals' own levels.

The main filter models the whole tail and moves slowly, so that the near talker hardly disturbs it. On its own it could
take a changed echo for near speech and never move again. The scout is a short, restless filter on the main filter's
error. Near speech it cannot predict; when it does predict the error, that is echo, and the main filter is loosened.
"""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.kernels.jit import kernel
from ptwola.dsp.kernels.kalman import Filters, scale_covariance
from ptwola.dsp.kernels.lanes import IM, RE, TINY_POWER, Lanes, load, smaller, splat, sqrt, store, total, where_positive
from ptwola.dsp.kernels.vectormath import power
from ptwola.dsp.plan import Plan

_INTERVAL_S = 0.02
# Variance gained per second: of a tap's own power, and along the prior of the filter's power, of the power ratio of
# microphone to far end (always, and in the first second), and of the ratio of error to far end (at full alarm).
_OWN_PER_S = 0.03
_SPREAD_PER_S = 0.002
_FLOOR_PER_S = 0.001
_START_PER_S = 0.2
_START_S = 1.0
_ALARM_PER_S = 10.0
_SCOUT_PER_S = 30.0
_SCOUT_MEMORY_S = 0.5
# No echo path is louder than the microphone. Beyond these multiples of that, the filter was fitted to far-end noise.
_VARIANCE_CEILING = 4.0
_WEIGHT_CEILING = 8.0
_PRIOR_FLAT_MS = 20
_PRIOR_MS_PER_10_DB = 60
# An unwindowed tone also holds the leakage of every louder bin, and three of them share one frame's weight.
_TONE_PRIOR = 0.02


class Uncertainty(NamedTuple):
    prior: Samples  # (taps,): each tap's expected share of the echo
    interval: int  # frames between two updates of a group
    start_frames: int
    own: float
    spread: float
    floor: float
    start: float
    alarm: float
    scout: float
    scout_decay: float
    forgetting: float


def new_uncertainty(plan: Plan) -> Uncertainty:
    lags_ms = np.array([term.lag for term in plan.terms]) * 1000 / plan.sample_rate
    prior = 10 ** (-np.maximum(lags_ms - _PRIOR_FLAT_MS, 0) / _PRIOR_MS_PER_10_DB)
    prior[[term.kind == "tone" for term in plan.terms]] = _TONE_PRIOR
    prior = np.repeat(prior, plan.far_channels)
    interval = plan.frames(_INTERVAL_S)
    seconds = interval * plan.frame_s
    return Uncertainty(
        prior=(prior / prior.sum()).astype(np.float32),
        interval=interval,
        start_frames=plan.frames(_START_S),
        own=_OWN_PER_S * seconds,
        spread=_SPREAD_PER_S * seconds,
        floor=_FLOOR_PER_S * seconds,
        start=_START_PER_S * seconds,
        alarm=_ALARM_PER_S * seconds,
        scout=_SCOUT_PER_S * seconds,
        scout_decay=1 - plan.smoothing(_SCOUT_MEMORY_S, interval),
        forgetting=max(plan.forgetting**interval, 0.5),
    )


@kernel
def loosen_main(rates: Uncertainty, main: Filters, group: int, path_gain: Lanes, extra: Lanes) -> None:
    """Add process noise, `extra` of it along the prior, and keep the filter within what `path_gain` makes possible."""
    taps = main.taps[group]
    weight_power = trace = splat(TINY_POWER)
    for tap in range(taps):
        weight_power += power(load(main.weights, (group, tap, RE)), load(main.weights, (group, tap, IM)))
        trace += load(main.variance, (group, tap))
    room = _VARIANCE_CEILING * path_gain / trace
    if rates.forgetting < 1 or _any_below(room, 0.5):
        scale_covariance(main, group, smaller(room, 1 / rates.forgetting))
    room = smaller(_WEIGHT_CEILING * path_gain / weight_power, 1)
    if _any_below(room, 1):
        _scale_weights(main, group, sqrt(room))
    shared = rates.floor * path_gain + rates.spread * room * weight_power + extra
    for tap in range(taps):
        own = power(load(main.weights, (group, tap, RE)), load(main.weights, (group, tap, IM)))
        added = rates.own * own + shared * rates.prior[tap]
        store(main.variance, (group, tap), load(main.variance, (group, tap)) + added)


@kernel
def loosen_scout(rates: Uncertainty, scout: Filters, group: int, error_gain: Lanes) -> None:
    """The scout forgets what it learnt, since the main filter takes that over."""
    trace = splat(TINY_POWER)
    for tap in range(scout.taps[group]):
        trace += load(scout.variance, (group, tap))
    added = rates.scout * error_gain
    decay = sqrt(smaller(_SCOUT_PER_S * _SCOUT_MEMORY_S * _VARIANCE_CEILING * error_gain / trace, rates.scout_decay**2))
    scale_covariance(scout, group, decay * decay)
    _scale_weights(scout, group, decay)
    for tap in range(scout.taps[group]):
        store(scout.variance, (group, tap), load(scout.variance, (group, tap)) + added * rates.prior[tap])


@kernel
def _any_below(values: Lanes, limit: float) -> bool:
    return bool(total(where_positive(limit - values, 1, 0)) > 0)


@kernel
def _scale_weights(filters: Filters, group: int, factor: Lanes) -> None:
    for tap in range(filters.taps[group]):
        for part in (RE, IM):
            store(filters.weights, (group, tap, part), load(filters.weights, (group, tap, part)) * factor)
