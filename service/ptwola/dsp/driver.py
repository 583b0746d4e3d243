"""Re-blocking: blocks of any size become an engine's frames, and its output lines up with the microphone."""

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.engines import Engine, MeteredPaperEngine, RoomEngine
from ptwola.dsp.inputs import IdleFarEnd, InputWatch
from ptwola.dsp.plan import Plan
from ptwola.dsp.report import make_stats
from ptwola.dsp.stats import Stats
from ptwola.dsp.tape import Tape


class Driver:
    """One call. Blocks have shape (samples, channels)."""

    def __init__(self, plan: Plan, engine: Engine | None = None) -> None:
        self._plan = plan
        self.engine = engine or (MeteredPaperEngine(plan) if plan.preset == "paper" else RoomEngine(plan))
        self.tape = Tape(plan, self.engine.history_needed)
        self.inputs = InputWatch(plan.sample_rate)
        self._far_end = IdleFarEnd(idle=engine is None and plan.preset == "default")
        self._skip = plan.fft_size - plan.hop + self.engine.wait
        self._owed = 0

    def stats(self, *, whole_call: bool) -> Stats:
        return make_stats(self._plan, self.engine.monitors, self.engine.channels, self.inputs, whole_call=whole_call)

    def process(self, far: Samples, mic: Samples) -> Samples:
        self.inputs.check(far, mic)
        out = self._advance(self._far_end.silence(far), mic)
        self._owed += len(mic) - len(out)
        return out

    @property
    def under_way(self) -> bool:
        """Whether blocks now go to the tape as they are, and all that the engine puts out is due."""
        return not (self._skip or self._far_end.idle)

    def flush(self) -> Samples:
        plan, owed = self._plan, self._owed
        count = plan.fft_size + self.engine.wait if owed else 0
        far, mic = (np.zeros((count, channels), np.float32) for channels in (plan.far_channels, plan.mic_channels))
        out = self._advance(far, mic)
        self._skip += owed + count - len(out)
        self._owed = 0
        return out[:owed]

    def _advance(self, far: Samples, mic: Samples) -> Samples:
        tape, hop = self.tape, self._plan.hop
        ready = (tape.written - tape.position + len(mic)) // hop * hop
        out = np.empty((self._plan.mic_channels, ready), np.float32)
        taken = done = 0
        while taken < len(mic):
            until = min(taken + tape.free, len(mic))
            tape.write(far[taken:until], mic[taken:until])
            frames = (tape.written - tape.position) // hop
            self.engine.run(tape, frames, out, done)
            tape.position += frames * hop
            taken, done = until, done + frames * hop
            if not tape.free:
                tape.wind_back(self.engine.history_needed)
        if self._skip:
            out, self._skip = out[:, self._skip :], max(self._skip - ready, 0)
        return out.T
