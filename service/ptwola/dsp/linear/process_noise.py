"""How unsure the two filters should be: their process noise, scaled by the signals' own levels."""

from ptwola.dsp.linear.kalman import Filters, scale_covariance, scale_vectors
from ptwola.dsp.linear.tuning import SHADOW_CEILING, VARIANCE_CEILING, WEIGHT_CEILING, Tuning
from ptwola.dsp.simd.jit import kernel
from ptwola.dsp.simd.math import get_pair, power
from ptwola.dsp.simd.vector import TINY_POWER, Lanes, load, smaller, splat, sqrt, store, total, where_positive


@kernel
def add_main_noise(tuning: Tuning, main: Filters, group: int, path_gain: Lanes, extra: Lanes) -> None:
    """Add process noise, `extra` of it along the prior, and keep the filter within what `path_gain` makes possible."""
    taps, weights = main.taps[group], main.weights[group]
    weight_power = trace = splat(TINY_POWER)
    for tap in range(taps):
        weight_power += power(*get_pair(weights, tap))
        trace += load(main.variance, (group, tap))
    room = VARIANCE_CEILING * path_gain / trace
    if tuning.forgetting < 1 or _any_below(room, 0.5):
        scale_covariance(main, group, smaller(room, 1 / tuning.forgetting))
    room = smaller(WEIGHT_CEILING * path_gain / weight_power, 1)
    if _any_below(room, 1):
        scale_vectors(weights[:taps], sqrt(room))
    shared = tuning.floor * path_gain + tuning.spread * room * weight_power + extra
    for tap in range(taps):
        added = tuning.own * power(*get_pair(weights, tap)) + shared * tuning.prior[tap]
        store(main.variance, (group, tap), load(main.variance, (group, tap)) + added)


@kernel
def add_shadow_noise(tuning: Tuning, shadow: Filters, group: int, error_gain: Lanes) -> None:
    """The shadow forgets what it learnt, since the main filter takes that over."""
    trace = splat(TINY_POWER)
    for tap in range(shadow.taps[group]):
        trace += load(shadow.variance, (group, tap))
    added = tuning.shadow * error_gain
    decay = sqrt(smaller(SHADOW_CEILING * error_gain / trace, tuning.shadow_decay**2))
    scale_covariance(shadow, group, decay * decay)
    scale_vectors(shadow.weights[group, : shadow.taps[group]], decay)
    for tap in range(shadow.taps[group]):
        store(shadow.variance, (group, tap), load(shadow.variance, (group, tap)) + added * tuning.prior[tap])


@kernel
def _any_below(values: Lanes, limit: float) -> bool:
    return bool(total(where_positive(limit - values, 1, 0)) > 0)
