"""Generated calls, run through the linear canceller: the networks' features at each step, and the truth."""

from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft, ndimage

from ptwola import CancellerConfig
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.bank.bands import BANDS, STEP_S, band_weights
from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.delay.echo_detector import expect
from ptwola.dsp.plan import Plan
from ptwola.dsp.suppressor.model import FEATURE_LIMIT, FEATURES
from ptwola.dsp.suppressor.vad import INPUTS, PHASE_ADVANCES
from training.calls import SECONDS, Call, make_call
from training.corpus import Corpus

Rows = NDArray[np.int8]
Flags = NDArray[np.bool_]

STEPS = round(SECONDS / STEP_S)
FEATURE_UNIT = FEATURE_LIMIT / 127
ADVANCE_UNIT = 1 / 32
POWER_UNIT_OCTAVES = 1 / 3
# A row holds the features, the band powers of the near end, the noise and the residual echo against the near end's
# level, and then these: the echo's level on that scale, the two verdicts, whether the near end is no noise, whether a
# turn is under way, and the phase advances that the voice activity detector hears.
ECHO_LEVEL = FEATURES + 3 * BANDS
NEAR_SPEAKS, ECHO_HEARD, WANTED, UNDER_WAY, ADVANCES = range(ECHO_LEVEL + 1, ECHO_LEVEL + 6)
COLUMNS = ADVANCES + INPUTS - PHASE_ADVANCES

_SPEECH_FROM = 10**-2.2  # of the near talker's power
_SHORTEST_PAUSE_STEPS = 7
_ECHO_FROM = 1e-3  # of the near talker's power, or less where the echo is weak
# What is left of a knock among closed bands sounds like a syllable. So it counts as echo, but as a faint one, or the
# model would cut the start of every word.
_KNOCK_AS_ECHO = 0.04  # in amplitude, and less where the echo is weaker than the near end
_EXPECT_EVERY_STEPS = 50
_ONSET_STEPS, _HANGOVER_STEPS = 30, 40
_OTHER_BANK_SHARE = 0.08  # in which the detector gets no phase advances


def random_example(rng: Generator, corpus: Corpus) -> Rows:
    rows = example(make_call(rng, corpus))
    if rng.random() < _OTHER_BANK_SHARE:
        rows[:, ADVANCES:] = 0
    return rows


def example(call: Call) -> Rows:
    """Shape (STEPS, COLUMNS)."""
    features, advances, linear = _observe(call)
    knock_gain = _KNOCK_AS_ECHO * min(call.echo_level / call.near_level, 1)
    rest = call.near + call.noise + call.knocks
    parts = call.near, call.noise, linear - rest + knock_gain * call.knocks, call.mic - rest
    near, noise, residual, echo = (_band_powers(call, part) for part in parts)
    rows, echo_power = np.zeros((STEPS, COLUMNS), np.float32), (call.echo_level / call.near_level) ** 2
    rows[:, :FEATURES] = features / FEATURE_UNIT
    rows[:, ADVANCES:] = advances / ADVANCE_UNIT
    powers = np.column_stack([near, noise, residual, np.full(STEPS, echo_power)])
    rows[:, FEATURES : ECHO_LEVEL + 1] = np.log2(powers + 1e-20) / POWER_UNIT_OCTAVES
    rows[:, NEAR_SPEAKS] = speaks = _near_speaks(call, near)
    rows[:, UNDER_WAY] = under_way(speaks)
    audible = echo > np.maximum(3 * noise, 0.03 * near)
    rows[:, ECHO_HEARD] = (echo * audible).sum(axis=1) > _ECHO_FROM * min(10 * echo_power, 1)
    rows[:, WANTED] = call.near_kind not in ("tones", "music")
    return rows.round().clip(-127, 127).astype(np.int8)


def _near_speaks(call: Call, near_powers: Reals) -> Flags:
    """At each step, from the near end's band powers."""
    if call.near_kind in ("keys", "tones", "music"):
        return np.zeros(STEPS, bool)
    sounds = near_powers.sum(axis=1) > _SPEECH_FROM
    return np.asarray(ndimage.grey_closing(sounds, (_SHORTEST_PAUSE_STEPS,)), bool)


def under_way(speaks: Flags) -> Flags:
    """The steps of each turn up to the end of its hangover, less the speech by which it should be announced."""
    within = _lately(speaks, _HANGOVER_STEPS + 1)
    starts = speaks & ~np.append(False, _lately(speaks, _HANGOVER_STEPS)[:-1])
    return within & ~(speaks & _lately(starts, _ONSET_STEPS))


def _lately(flags: Flags, steps: int) -> Flags:
    return np.convolve(flags, np.ones(steps))[: len(flags)] > 0


@cache
def _plan(rate: int) -> Plan:
    return CancellerConfig(sample_rate=rate, suppression="off").plan


def _observe(call: Call) -> tuple[Samples, Samples, Reals]:
    """Each step's features and phase advances, and the linear output. None depends on the present weights."""
    plan = _plan(call.rate)
    engine, linear = RoomEngine(plan), []
    framer, suppressor = Framer(plan, engine), engine.channels[0].stages.suppressor
    arrays = suppressor.features.values.reshape(-1), suppressor.vad.inputs[0, PHASE_ADVANCES:]
    records = [np.empty((STEPS, len(array)), np.float32) for array in arrays]
    for step, (far, mic) in enumerate(zip(call.far.reshape(STEPS, -1, 1), call.mic.reshape(STEPS, -1, 1), strict=True)):
        if step % _EXPECT_EVERY_STEPS == 0:
            expect(suppressor.detector, True)  # or it would put out the microphone as it came
        linear.append(framer.process(far, mic))
        for record, array in zip(records, arrays, strict=True):
            record[step] = array
    return records[0], records[1], np.concatenate([*linear, framer.flush()])[:, 0]


def _band_powers(call: Call, signal: Reals) -> Reals:
    """For each step, the mean over the two frames that its gains apply to, against the near end's level."""
    plan = _plan(call.rate)
    padded = np.pad(signal.astype(np.float32), (plan.fft_size - plan.hop, plan.fft_size))
    frames = np.lib.stride_tricks.sliding_window_view(padded, plan.fft_size)[plan.hop :: plan.hop][: 2 * STEPS]
    window = plan.windows[0].astype(np.float32)
    squares = fft.rfft(frames * window).view(np.float32).reshape(STEPS, 2, -1) ** 2
    sums = squares[:, 0] + squares[:, 1]
    powers = (sums[:, ::2] + sums[:, 1::2]) / 2
    bands: Reals = powers @ band_weights(plan.fft_size, plan.sample_rate) / (np.sum(window**2) * plan.bins)
    return bands / call.near_level**2
