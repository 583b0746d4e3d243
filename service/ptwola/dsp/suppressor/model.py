"""The gain model's sizes and weights. `training/` makes the weights, and `reference.gain_model` spells the model out.

A small layer that all bands share condenses each band's features. An LSTM hears all bands and keeps the context. A
small GRU, again shared, turns that context and the band's own past into the band's gains.

In a file, one more shared layer revises each gain, knowing those that came before and after it.
"""

from functools import cache

from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.simd.layers import Weights, read_weights

BAND_FEATURES = 22
CALL_FEATURES = 32
FEATURES = BAND_FEATURES * BANDS + CALL_FEATURES
FEATURE_LIMIT = 3.0
ENCODED = 16  # values for each band
UNITS = 128
CONTEXTS = 4  # values that the LSTM hands each band, besides its own say in the gains
BAND_UNITS = 16
# The outputs are log-odds: for each band, of the gain that removes the echo and of that which leaves only speech; and
# for the whole step, that the near talker speaks and that the microphone holds an echo.
WITHOUT_ECHO, ONLY_SPEECH, GAINS = range(3)
NEAR_SPEECH, ECHO_PRESENT, VERDICTS = range(3)

# The look-ahead sees means over the spans between these steps, counted from the one it revises.
LOOKAHEAD_EDGES = (-60, -24, -8, -2, 0, 1, 3, 7, 13, 21)
LOOKAHEAD_INPUTS = BAND_FEATURES + 2 * (len(LOOKAHEAD_EDGES) - 1)
LOOKAHEAD_UNITS = 32
SURE_LOG_ODDS = 8.0

# The inputs and outputs of the layers that have no memory.
LAYERS = {
    "encoder": (BAND_FEATURES, ENCODED),
    "input": (ENCODED * BANDS + CALL_FEATURES, UNITS),
    "context": (UNITS, (CONTEXTS + GAINS) * BANDS + VERDICTS),
    "output": (BAND_UNITS, GAINS),
    "lookahead": (LOOKAHEAD_INPUTS, LOOKAHEAD_UNITS),
    "revision": (LOOKAHEAD_UNITS, GAINS),
}


@cache
def load_weights() -> Weights:
    return read_weights("ptwola.dsp.suppressor")
