"""The gains alone, fed with decisions that a test makes up."""

import numpy as np

from ptwola import CancellerConfig
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.suppressor import decision as d
from ptwola.dsp.suppressor import gains as g
from ptwola.dsp.suppressor.model import ONLY_SPEECH, WITHOUT_ECHO

STEP_S = 0.01
BACKGROUND = 1e-4


@uncached_entry_point
def choose(gains):
    g.choose_gains(gains, 0.0)


class Call:
    """The gains of a call with an echo, which has heard its background."""

    def __init__(self, lookahead=False, noise_floor=1.0):
        self.gains, self.heard_s = g.new_gains(CancellerConfig().plan, 2, 0, noise_floor, lookahead=lookahead), 0
        self.hear(2, level=BACKGROUND)

    def hear(
        self, seconds, log_odds=-10, only_speech=20, near=0, level=1, voice=0, untracked=0, new=0, echo=1, onset=0
    ):
        """Returns the last gain."""
        decision, state = self.gains.decision, handle(self.gains)
        for _ in range(round(seconds / STEP_S)):
            self.heard_s = self.heard_s + STEP_S if np.any(level) else 0
            decision[WITHOUT_ECHO], decision[ONLY_SPEECH], decision[d.LEVELS] = log_odds, only_speech, level
            decision[d.WHOLE, [d.SHARE, d.HEARD_S, d.NEAR, d.ECHO]] = 1, self.heard_s, near, echo
            decision[d.WHOLE, [d.VOICE, d.UNTRACKED, d.NEW_ECHO, d.ECHO_ONSET]] = voice, untracked, new, onset
            choose(state)
        return self.gains.bands[0].mean()
