"""Generated calls among knocks and thumps, run through the canceller: the detector's inputs, and the truth."""

from dataclasses import replace

import numpy as np
import soxr
from numpy.random import Generator

from ptwola.dsp.suppressor.model import NEAR_SPEECH
from ptwola.dsp.suppressor.vad import INPUTS, PHASE_ADVANCES
from training import noises
from training.calls import SECONDS, Call, make_call
from training.corpus import RATE, Corpus
from training.examples import STEPS, Flags, Rows, band_powers, near_speaks, observe
from training.signals import gain, levelled

INPUT_UNIT, LOG_ODDS_UNIT = 1 / 32, 1 / 12
# A row holds the inputs, the gain model's log-odds of near speech, the truth, and whether a turn is under way.
LOG_ODDS, SPEAKS, UNDER_WAY, COLUMNS = range(INPUTS, INPUTS + 4)

_KNOCKED_SHARE = 0.3
_THUMPS_SHARE = 0.7  # of those; the rest have clatter
_OTHER_BANK_SHARE = 0.08
_SUREST = 1e-5
_ONSET_STEPS, _HANGOVER_STEPS = 30, 40


def random_example(rng: Generator, corpus: Corpus) -> Rows:
    call = make_call(rng, corpus)
    rows = example(knocked(rng, corpus, call) if rng.random() < _KNOCKED_SHARE else call)
    if rng.random() < _OTHER_BANK_SHARE:
        rows[:, PHASE_ADVANCES:INPUTS] = 0
    return rows


def knocked(rng: Generator, corpus: Corpus, call: Call) -> Call:
    count = SECONDS * RATE
    knocks = noises.thumps(rng, corpus, count) if rng.random() < _THUMPS_SHARE else noises.clatter(rng, count)
    knocks = soxr.resample(levelled(knocks), RATE, call.rate) * call.near_level * gain(rng, -20, 6)
    knocks = (knocks * (call.mic != 0)).astype(np.float32)  # a muted microphone stays so
    return replace(call, mic=call.mic + knocks, noise=call.noise + knocks)


def example(call: Call) -> Rows:
    """Shape (STEPS, COLUMNS)."""
    (inputs, verdicts), _ = observe(call, lambda suppressor: [suppressor.vad.inputs, suppressor.network.verdicts])
    rows, probability = np.empty((STEPS, COLUMNS)), verdicts[:, NEAR_SPEECH].clip(_SUREST, 1 - _SUREST)
    rows[:, :INPUTS] = inputs / INPUT_UNIT
    rows[:, LOG_ODDS] = np.log(probability / (1 - probability)) / LOG_ODDS_UNIT
    rows[:, SPEAKS] = speaks = near_speaks(call, band_powers(call, call.near))
    rows[:, UNDER_WAY] = under_way(speaks)
    return rows.round().clip(-127, 127).astype(np.int8)


def under_way(speaks: Flags) -> Flags:
    """The steps of each turn up to the end of its hangover, less the speech by which it should be announced."""
    within = _lately(speaks, _HANGOVER_STEPS + 1)
    starts = speaks & ~np.append(False, _lately(speaks, _HANGOVER_STEPS)[:-1])
    return within & ~(speaks & _lately(starts, _ONSET_STEPS))


def _lately(flags: Flags, steps: int) -> Flags:
    return np.convolve(flags, np.ones(steps))[: len(flags)] > 0
