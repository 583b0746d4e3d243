"""The layout of a step's decision: all that its gains are chosen from. In a file, decisions wait for the look-ahead."""

from ptwola.dsp.suppressor.model import GAINS

# Its rows, after the model's log-odds: the linear output's band powers, and what holds for all bands.
LEVELS, WHOLE, DECISION_ROWS = range(GAINS, GAINS + 3)
# The last row holds these.
(
    SHARE,  # of the canceller in the output
    HEARD_S,  # how long the microphone has been live
    NEAR,  # the gain model's probability of speech
    ECHO,  # and of echo
    VOICE,  # the voice activity detector's of speech
    UNTRACKED,  # whether there is an echo that the filter does not track
    NEW_ECHO,  # how plainly one has just turned up at another lag
    ECHO_ONSET,  # whether one may be starting that the model has had no time to hear
    ECHO_EXPECTED,  # how far one that was found goes on
) = range(9)
