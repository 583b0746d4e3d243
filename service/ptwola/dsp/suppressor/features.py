"""What the gain model sees of each band. Powers enter only as ratios to each other, so that no absolute level does."""

from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS, SETTLE_S, TOP_HZ, pooling
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.bank.far_history import FarHistory
from ptwola.dsp.bank.fingerprint import match_bands, row_at
from ptwola.dsp.bank.late_powers import measure_late_powers
from ptwola.dsp.delay.spectral_match import NOW, SpectralMatch
from ptwola.dsp.linear import subtractor as rows
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.math import clamp, follow, log2, ramp
from ptwola.dsp.simd.matrices import Banded, multiply_banded
from ptwola.dsp.simd.records import Records, new_record, record_type
from ptwola.dsp.simd.vector import LANES, TINY_POWER, Lanes, larger, load, smaller, splat, sqrt, store, total, zeros
from ptwola.dsp.suppressor.model import BAND_FEATURES, FEATURE_LIMIT
from ptwola.dsp.suppressor.residual_estimator import Residual, estimate, late_echo, learn, new_residual

# Rows of `values`: first those from the linear stage, then those from the spectral match.
OVER_NOISE, _ONSET, _FROM_MATCH, _BAND_MATCHES = 1, 13, 14, 19
# Rows of `means`. A gain is a weighted mean of the log of far end over echo, and is followed by its sum of weights.
SMOOTH_LINEAR, _NOISE, _USUAL_RESIDUAL, _USUAL_MISS, _CORRELATION, _ECHO_GAIN, _, _LEFT_GAIN, _, _MEAN_ROWS = range(10)
_SMOOTH_S = 0.03
_NOISE_RISE_S = 1.0
_USUAL_S = 1.0
_PEAK_S = 5.0
_PEAK_WITHOUT_FAR_END_S = 20.0
_RANGE = 1e-8  # below the peak, all powers look alike
_MIDDLE = 1e-4  # of that range
_OCTAVES_PER_UNIT = 6.0
_ROOM_RESPONSE = ((0, 0.4), (1, 0.25), (3, 0.2), (6, 0.1), (11, 0.05))  # (steps after the lag, share of the power)
_TELLING_COSINES = (0.15, 0.4)
_TELLING_FAR = 0.02  # of the band's highest
_HALF_SURE_WEIGHT = 0.02

_STATE = record_type(numbers="mic_peak heard_s")


class Features(NamedTuple):
    pooling: Banded
    residual: Residual
    state: Records  # (1,)
    bands: Samples  # (POWER_ROWS, BANDS)
    means: Samples  # (_MEAN_ROWS, BANDS)
    late_powers: Samples  # (width,): scratch
    values: Samples  # (BAND_FEATURES + 1, BANDS): the last row is for the call's features
    step_s: float
    smooth_step: float
    noise_rise: float
    usual_step: float


def new_features(plan: Plan, stride: int) -> Features:
    return Features(
        pooling=pooling(plan.fft_size, plan.sample_rate),
        residual=new_residual(stride * plan.frame_s),
        state=new_record(_STATE),
        bands=zeros(rows.POWER_ROWS, BANDS),
        means=zeros(_MEAN_ROWS, BANDS),
        late_powers=zeros(spectrum_width(min(plan.fft_size, 2 * TOP_HZ * plan.fft_size // plan.sample_rate))),
        values=zeros(BAND_FEATURES + 1, BANDS),
        step_s=stride * plan.frame_s,
        smooth_step=plan.smoothing(_SMOOTH_S, stride),
        noise_rise=1 + plan.smoothing(_NOISE_RISE_S, stride),
        usual_step=plan.smoothing(_USUAL_S, stride),
    )


@stage
def measure_linear_stage(features: Features, powers: Samples, far_peak: float, adapting: bool) -> None:
    """Fill the features that come from the linear stage's powers."""
    bands, means, state = features.bands, features.means, features.state[0]
    for row in range(rows.POWER_ROWS):
        multiply_banded(features.pooling, powers[row], bands[row])
    mic_sum = total(load(bands, (rows.MIC, 0)) + load(bands, (rows.MIC, LANES)))
    fall = min(features.step_s / (_PEAK_S if adapting else _PEAK_WITHOUT_FAR_END_S), 1)
    state.mic_peak = max(mic_sum, state.mic_peak * (1 - fall))
    state.heard_s = state.heard_s + features.step_s if mic_sum > 0 else 0
    least, least_far = _least(state.mic_peak), _least(far_peak)

    for band in range(0, BANDS, LANES):
        store(bands, (rows.LINEAR, band), load(bands, (rows.LINEAR, band)) + least)
        smooth = follow(means, (SMOOTH_LINEAR, band), load(bands, (rows.LINEAR, band)), features.smooth_step)
        risen = load(means, (_NOISE, band)) * features.noise_rise
        store(means, (_NOISE, band), smooth if state.heard_s < SETTLE_S else smaller(risen, smooth))
    estimate(features.residual, bands[rows.ECHO], means[_NOISE])
    if adapting:
        learn(features.residual, bands[rows.LINEAR])

    usual_step = features.usual_step if adapting else 0.0
    for band in range(0, BANDS, LANES):
        linear = load(bands, (rows.LINEAR, band))
        echo = _ratio(load(bands, (rows.ECHO, band)) + least, linear)
        miss = 2 * _ratio(linear, load(features.residual.expected, band))
        main_error, shadow_error = load(bands, (rows.MAIN_ERROR, band)), load(bands, (rows.SHADOW_ERROR, band))
        values = (
            _ratio(linear, splat(least * _MIDDLE / _RANGE)),
            _ratio(linear, load(means, (_NOISE, band))),
            _ratio(load(bands, (rows.MIC, band)) + least, linear),
            echo,
            _ratio(load(bands, (rows.ECHO_BOUND, band)) + least, linear),
            _ratio(load(bands, (rows.MISSED, band)) + least, linear),
            4 * _ratio(main_error + least, shadow_error + least),
            _ratio(load(bands, (rows.FAR, band)) + least_far, splat(least_far * _MIDDLE / _RANGE)),
            follow(means, (_USUAL_RESIDUAL, band), echo, usual_step),
            _ratio(late_echo(features.residual, band) + least, linear),
            miss,
            2 * follow(means, (_USUAL_MISS, band), larger(miss, -miss), usual_step),
            2 * follow(means, (_CORRELATION, band), _correlation(bands, band, least), features.smooth_step),
        )
        for index in range(_ONSET):
            store(features.values, (index, band), values[index])


@stage
def measure_onset(features: Features, spectrum: Samples) -> None:
    onsets, least = features.values[_ONSET], _least(features.state[0].mic_peak)
    measure_late_powers(spectrum, features.late_powers)
    multiply_banded(features.pooling, features.late_powers, onsets)
    for band in range(0, BANDS, LANES):
        whole = load(features.bands, (rows.LINEAR, band))
        store(onsets, band, 3 * _ratio(load(onsets, band) + least, whole))


@stage
def measure_match(features: Features, match: SpectralMatch, far: FarHistory, cancelling: bool) -> None:
    """Fill the others: the far end where it matches best, and how loud its echo would be from there."""
    state, bands, values = match.state[0], features.bands, features.values
    least, least_far = _least(features.state[0].mic_peak), _least(far.activity.state[0].peak)
    middle = splat(least_far * _MIDDLE / _RANGE)
    for band in range(0, BANDS, LANES):
        linear, mic = load(bands, (rows.LINEAR, band)), load(bands, (rows.MIC, band)) + least
        quick, slow = _in_room(far, state.quick_lag, band) + least_far, _in_room(far, state.slow_lag, band) + least_far
        highest = load(far.highest, band) + least_far
        source = load(bands, (rows.FAR, band)) + least_far if cancelling else quick
        trust = 1.0 if cancelling else _trust(state.confirmed)
        _learn_gain(features, _ECHO_GAIN, band, log2(source / mic), trust * source / (source + _TELLING_FAR * highest))
        trust = _trust(match.scores[NOW, state.slow_lag])
        _learn_gain(features, _LEFT_GAIN, band, log2(slow / linear), trust * slow / (slow + _TELLING_FAR * highest))
        store(values, (_FROM_MATCH, band), _ratio(quick, middle))
        store(values, (_FROM_MATCH + 1, band), _ratio(highest, middle))
        store(values, (_FROM_MATCH + 2, band), _over_usual(features, _ECHO_GAIN, band, quick / linear))
        store(values, (_FROM_MATCH + 3, band), _over_usual(features, _ECHO_GAIN, band, highest / linear))
        store(values, (_FROM_MATCH + 4, band), _over_usual(features, _LEFT_GAIN, band, slow / linear))
    match_bands(match.prints, far.prints, state.quick_lag, values[_BAND_MATCHES])
    match_bands(match.prints, far.prints, state.slow_lag, values[_BAND_MATCHES + 1])
    # A band that matches its own last step holds a harmonic or a tone.
    match_bands(match.prints, match.prints, 1, values[_BAND_MATCHES + 2])


@kernel
def _least(peak: float) -> float:
    return _RANGE * peak + TINY_POWER


@stage
def _in_room(far: FarHistory, lag: int, band: int) -> Lanes:
    power = splat(0)
    for later, share in _ROOM_RESPONSE:
        age = min(lag + later, len(far.prints.rows) - 1)
        power += share * load(far.prints.band_rows, (row_at(far.prints, age), band))
    return power


@kernel
def _trust(cosine: float) -> float:
    return ramp(cosine, _TELLING_COSINES[0], _TELLING_COSINES[1])


@kernel
def _learn_gain(features: Features, row: int, band: int, octaves: Lanes, weight: Lanes) -> None:
    step = features.usual_step * weight
    weights = follow(features.means, (row + 1, band), splat(1), step)
    follow(features.means, (row, band), octaves, step / (weights + TINY_POWER))


@kernel
def _over_usual(features: Features, row: int, band: int, ratio: Lanes) -> Lanes:
    """0 until the gain is known."""
    weights, octaves = load(features.means, (row + 1, band)), log2(ratio) - load(features.means, (row, band))
    return weights / (weights + _HALF_SURE_WEIGHT) * clamp(octaves * (1.5 / _OCTAVES_PER_UNIT), -3, 3)


@kernel
def _correlation(bands: Samples, band: int, least: float) -> Lanes:
    """Of the main filter's error with its estimate: about 0 under near speech, negative after the echo path moves."""
    echo, error = load(bands, (rows.ECHO, band)), load(bands, (rows.MAIN_ERROR, band))
    product = load(bands, (rows.MIC, band)) - echo - error
    return clamp(product / (2 * sqrt(echo + least) * sqrt(error + least)), -1, 1)


@kernel
def _ratio(above: Lanes, below: Lanes) -> Lanes:
    return clamp(log2(above / below) * (1 / _OCTAVES_PER_UNIT), -FEATURE_LIMIT, FEATURE_LIMIT)


@kernel
def limit(features: Features) -> None:
    """To the range that the model was trained on. A NaN, from a ratio out of all range, becomes its lower end."""
    for n in range(0, features.values.size, LANES):
        store(features.values, (0, n), clamp(load(features.values, (0, n)), -FEATURE_LIMIT, FEATURE_LIMIT))
