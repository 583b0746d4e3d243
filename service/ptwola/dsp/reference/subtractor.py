"""The default preset's two adaptive filters in numpy: the readable twin of `linear.subtractor`.

The main filter models the whole tail and moves slowly, so that the near talker hardly disturbs it. On its own it could
take a changed echo for near speech and never move again. The shadow is a short, restless filter on the main filter's
error. Near speech it cannot predict; when it does predict the error, that is echo, and the main filter
gets more process noise. Unlike the kernels, this also filters treble in which the far end holds nothing.
"""

import numpy as np

from ptwola.dsp.arrays import Complexes, Reals
from ptwola.dsp.linear import tuning as t
from ptwola.dsp.plan import Plan
from ptwola.dsp.plan.grouping import BINS_PER_GROUP
from ptwola.dsp.reference.weighted_rls import WeightedRls

_TINY = 1e-30


class ReferenceFilter:
    """Inputs (bins, taps) from `Regressors` and the microphone's spectrum (bins,) in; both filters' errors out."""

    def __init__(self, plan: Plan) -> None:
        tuning = t.tune(plan)
        self._spans = [slice(k, min(k + BINS_PER_GROUP, plan.bins)) for k in range(0, plan.bins, BINS_PER_GROUP)]
        self._groups = [_Group(tuning, index, span.stop - span.start) for index, span in enumerate(self._spans)]
        self._frame, self._advantage = 0, 0.0

    def step(self, inputs: Complexes, mic: Complexes) -> Complexes:
        """Shape (2, bins): the main filter's error, and what the shadow leaves of it."""
        pairs = zip(self._groups, self._spans, strict=True)
        errors = [group.step(inputs[span], mic[span], self._frame, self._advantage) for group, span in pairs]
        self._advantage = float(np.mean([group.advantage for group in self._groups if group.shadowed]))
        self._frame += 1
        return np.concatenate(errors, axis=1)


class _Mean:
    def __init__(self, step: float) -> None:
        self._step = step
        self.value: Reals = np.zeros(1)

    def follow(self, value: Reals) -> Reals:
        self.value = self.value + self._step * (value + _TINY - self.value)
        return self.value


class _Group:
    """Sixteen neighbouring bins, which share their tap counts and their alarm."""

    def __init__(self, tuning: t.Tuning, index: int, bins: int) -> None:
        self._tuning, self._index = tuning, index
        self._taps, self._shadow_taps = tuning.main_taps[index], tuning.shadow_taps[index]
        self._main = WeightedRls(bins, self._taps, tuning.main_coupled[index], tuning.main_block)
        self._shadow = WeightedRls(bins, self._shadow_taps, tuning.shadow_coupled[index], tuning.shadow_block)
        self._far_squared, self._far_times_mic = _Mean(tuning.levels_step), _Mean(tuning.levels_step)
        self._recent_far, self._recent_error = _Mean(tuning.recent_step), _Mean(tuning.recent_step)
        self._noises, self._errors = _Mean(tuning.noise_step), _Mean(tuning.advantage_step)
        self._missed_share: Reals = np.zeros(bins)  # of the far end's power
        self.shadowed = self._shadow_taps > 0
        self.advantage = 0.0

    def step(self, inputs: Complexes, mic: Complexes, frame: int, advantage: float) -> Complexes:
        tuning = self._tuning
        inputs, early = inputs[:, : self._taps], inputs[:, : self._shadow_taps]
        error = mic - self._main.predict(inputs)
        errors = np.stack([error, error - self._shadow.predict(early)])
        powers, far = np.abs(errors) ** 2, np.abs(inputs) ** 2 @ tuning.prior[: self._taps]
        self._far_squared.follow(far**2)
        self._far_times_mic.follow(far * np.abs(mic) ** 2)
        self._recent_far.follow(far)
        self._recent_error.follow(powers[0])
        self.advantage = float(np.log(np.divide(*self._errors.follow(powers.sum(axis=1)))))

        noises = self._noises.follow(powers)
        telling = np.sum(self._missed_share * far / noises[0]) > BINS_PER_GROUP * t.TELLING_MISS
        noises = noises + np.array([[t.MAIN_SUDDEN_SHARE], [t.SHADOW_SUDDEN_SHARE]]) * (powers - noises)
        starting, turn = frame < tuning.start_frames, frame + self._index
        hurried = starting or advantage > t.HURRY_ADVANTAGE
        stride = 1 if hurried else tuning.strides[self._index]
        if turn % (stride if hurried or telling else t.RARE_TURNS * stride) == 0:
            missed = self._main.adapt(inputs, errors[0], tuning.main_noise / stride * noises[0])
            self._missed_share = missed / (far + _TINY)
        if np.sum(far / self._recent_far.value) > BINS_PER_GROUP * t.TELLING_FAR:
            self._shadow.adapt(early, errors[1], tuning.shadow_noise * noises[1])
        if turn % tuning.interval == 0:
            self._add_process_noise(starting, advantage)
        return errors

    def _add_process_noise(self, starting: bool, advantage: float) -> None:
        tuning, main, squared, far = self._tuning, self._main, self._far_squared.value, self._recent_far.value
        path_gain = self._far_times_mic.value / (squared + t.NEIGHBOUR_LEAKAGE**2 * squared.sum() / BINS_PER_GROUP)
        far = far + t.PAUSE_LEVEL * np.sqrt(squared)
        error_gain = self._recent_error.value / (
            far + t.NEIGHBOUR_LEAKAGE * self._recent_far.value.sum() / BINS_PER_GROUP
        )
        if self.shadowed:
            advantage += t.OWN_ADVANTAGE_SHARE * (self.advantage - advantage)
            decay = np.minimum(t.SHADOW_CEILING * error_gain / (self._shadow.trace + _TINY), tuning.shadow_decay**2)
            self._shadow.scale(weights=np.sqrt(decay), covariance=decay)
            self._shadow.add_variance(np.outer(tuning.shadow * error_gain, tuning.prior[: self._shadow_taps]))

        room = t.VARIANCE_CEILING * path_gain / (main.trace + _TINY)
        if tuning.forgetting < 1 or room.min() < 0.5:
            main.scale(covariance=np.minimum(room, 1 / tuning.forgetting))
        weight_power = np.sum(np.abs(main.weights) ** 2, axis=1) + _TINY
        main.scale(weights=np.sqrt(np.minimum(t.WEIGHT_CEILING * path_gain / weight_power, 1)))
        own, alarm = np.abs(main.weights) ** 2, np.clip(np.exp(advantage) / t.ALARM_ADVANTAGE - 1, 0, 1)
        shared = (tuning.floor + starting * tuning.start) * path_gain
        shared += tuning.spread * own.sum(axis=1) + tuning.alarm * alarm * error_gain
        main.add_variance(tuning.own * own + np.outer(shared, tuning.prior[: self._taps]))
