"""The layout of a step's decision: all that its gains are chosen from. In a file, decisions wait for the look-ahead."""

from ptwola.dsp.suppressor.model import GAINS

# Its rows, after the model's log-odds: the linear output's band powers, and what holds for all bands.
LEVELS, WHOLE, DECISION_ROWS = range(GAINS, GAINS + 3)
# In the last row: the canceller's share in the output, how long the microphone has been live, the gain model's
# probabilities of speech and of echo, the voice activity detector's, whether there is an echo that the filter does not
# track, whether one may be starting that the model has had no time to hear, and how far more echo is expected.
SHARE, HEARD_S, NEAR, ECHO, VOICE, UNTRACKED, ECHO_ONSET, ECHO_EXPECTED = range(8)
