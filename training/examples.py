"""Generated calls, run through the linear canceller: the gain model's features at each step, and the truth."""

from collections.abc import Callable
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
from ptwola.dsp.suppressor.stage import Suppressor
from training.calls import SECONDS, Call, make_call
from training.corpus import Corpus

Rows = NDArray[np.int8]
Flags = NDArray[np.bool_]

STEPS = round(SECONDS / STEP_S)
SHARD_CALLS = 50
FEATURE_UNIT = FEATURE_LIMIT / 127
POWER_UNIT_OCTAVES = 1 / 3
# A row holds the features, the band powers of the near end, the noise and the residual echo against the near end's
# level, and then these: the echo's level on that scale, the two verdicts, and whether the near end is no noise.
ECHO_LEVEL, NEAR_SPEAKS, ECHO_HEARD, WANTED, COLUMNS = range(FEATURES + 3 * BANDS, FEATURES + 3 * BANDS + 5)

_SPEECH_FROM = 10**-2.2  # of the near talker's power
_SHORTEST_PAUSE_STEPS = 7
_ECHO_FROM = 1e-3  # of the near talker's power, or less where the echo is weak
_EXPECT_EVERY_STEPS = 50


def random_example(rng: Generator, corpus: Corpus) -> Rows:
    return example(make_call(rng, corpus))


def example(call: Call) -> Rows:
    """Shape (STEPS, COLUMNS)."""
    # Neither depends on the present weights.
    (features,), linear = observe(call, lambda suppressor: [suppressor.features.values])
    rest = call.near + call.noise
    parts = call.near, call.noise, linear - rest, call.mic - rest
    near, noise, residual, echo = (band_powers(call, part) for part in parts)
    rows, echo_power = np.zeros((STEPS, COLUMNS), np.float32), (call.echo_level / call.near_level) ** 2
    rows[:, :FEATURES] = features / FEATURE_UNIT
    powers = np.column_stack([near, noise, residual, np.full(STEPS, echo_power)])
    rows[:, FEATURES : ECHO_LEVEL + 1] = np.log2(powers + 1e-20) / POWER_UNIT_OCTAVES
    rows[:, NEAR_SPEAKS] = near_speaks(call, near)
    audible = echo > np.maximum(3 * noise, 0.03 * near)
    rows[:, ECHO_HEARD] = (echo * audible).sum(axis=1) > _ECHO_FROM * min(10 * echo_power, 1)
    rows[:, WANTED] = call.near_kind not in ("tones", "music")
    return rows.round().clip(-127, 127).astype(np.int8)


def near_speaks(call: Call, near_powers: Reals) -> Flags:
    """At each step, from the near end's `band_powers`."""
    if call.near_kind in ("keys", "tones", "music"):
        return np.zeros(STEPS, bool)
    sounds = near_powers.sum(axis=1) > _SPEECH_FROM
    return np.asarray(ndimage.grey_closing(sounds, (_SHORTEST_PAUSE_STEPS,)), bool)


@cache
def _plan(rate: int) -> Plan:
    return CancellerConfig(sample_rate=rate, suppression="off").plan


def observe(call: Call, arrays_of: Callable[[Suppressor], list[Samples]]) -> tuple[list[Samples], Reals]:
    """What some of the suppressor's arrays held at each step, and the linear output."""
    plan = _plan(call.rate)
    engine, linear = RoomEngine(plan), []
    framer, suppressor = Framer(plan, engine), engine.channels[0].stages.suppressor
    arrays = [array.reshape(-1) for array in arrays_of(suppressor)]
    records = [np.empty((STEPS, len(array)), np.float32) for array in arrays]
    for step, (far, mic) in enumerate(zip(call.far.reshape(STEPS, -1, 1), call.mic.reshape(STEPS, -1, 1), strict=True)):
        if step % _EXPECT_EVERY_STEPS == 0:
            expect(suppressor.detector, True)  # or it would put out the microphone as it came
        linear.append(framer.process(far, mic))
        for record, array in zip(records, arrays, strict=True):
            record[step] = array
    return records, np.concatenate([*linear, framer.flush()])[:, 0]


def band_powers(call: Call, signal: Reals) -> Reals:
    """For each step, the mean over the two frames that its gains apply to, against the near end's level."""
    plan = _plan(call.rate)
    padded = np.pad(signal, (plan.fft_size - plan.hop, plan.fft_size))
    frames = np.lib.stride_tricks.sliding_window_view(padded, plan.fft_size)[plan.hop :: plan.hop][: 2 * STEPS]
    window = plan.windows[0].astype(np.float32)
    powers = (np.abs(fft.rfft(frames * window)) ** 2).reshape(STEPS, 2, -1).mean(axis=1)
    bands: Reals = powers @ band_weights(plan.fft_size, plan.sample_rate) / (np.sum(window**2) * plan.bins)
    return bands / call.near_level**2
