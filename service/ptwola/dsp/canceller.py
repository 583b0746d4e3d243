"""The canceller that files, streams and the command line all run."""

import numpy as np
from numpy.typing import ArrayLike

from ptwola.dsp.arrays import Samples
from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.engines import Engine, MeteredPaperEngine, RoomEngine
from ptwola.dsp.inputs import InputWatch, as_block
from ptwola.dsp.kernels.kalman import restore
from ptwola.dsp.monitor import Monitor
from ptwola.dsp.readings import TICK_S
from ptwola.dsp.report import make_stats
from ptwola.dsp.stats import Stats
from ptwola.dsp.tape import Tape


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no call waits for it."""
    noise = np.random.default_rng(0).standard_normal(2048)
    for config in (CancellerConfig(), CancellerConfig(preset="paper")):
        EchoCanceller(config).process(noise, noise)
    filters = RoomEngine(CancellerConfig().plan).channels[0].pipeline.echo.main
    restore(filters, filters.weights, 1.0, filters.variance.sum(axis=1))


class EchoCanceller:
    """Removes the far end's echo from a microphone, block by block.

    Output sample n is microphone sample n. It is returned at most `latency_samples` after it went in, and never
    depends on how the signals were cut into blocks. One instance serves one call, from one thread at a time.
    """

    def __init__(self, config: CancellerConfig | None = None) -> None:
        self.config = config or CancellerConfig()
        self._plan = self.config.plan
        self._tick_frames = self._plan.frames(TICK_S)
        self.reset()

    @property
    def latency_samples(self) -> int:
        return self._plan.latency_samples

    @property
    def stats(self) -> Stats:
        """The state of the call now."""
        return make_stats(self._plan, self._monitors, self._engine.channels, self._inputs, whole_call=False)

    @property
    def summary(self) -> Stats:
        """The whole call so far."""
        return make_stats(self._plan, self._monitors, self._engine.channels, self._inputs, whole_call=True)

    def reset(self) -> None:
        """Forget the room and drop the audio not yet returned."""
        self._start(MeteredPaperEngine(self._plan) if self._plan.preset == "paper" else RoomEngine(self._plan))

    def _start(self, engine: Engine) -> None:
        plan = self._plan
        self._engine = engine
        self._tape = Tape(plan, engine.history_needed)
        self._inputs = InputWatch(plan.sample_rate)
        self._monitors = [Monitor(self._tick_frames * plan.frame_s) for _ in range(plan.mic_channels)]
        self._frames_to_tick = self._tick_frames
        self._skip = plan.fft_size - plan.hop
        self._owed = 0
        self._flat = plan.mic_channels == 1

    def process(self, far: ArrayLike, mic: ArrayLike) -> Samples:
        """Take equally long blocks of shape (samples,) or (samples, channels); return the output that is ready.

        The output is float32, shaped like `mic`. Blocks that raise `InputError` leave the state as it was.
        """
        played, heard = as_block("far", far, self._plan.far_channels), as_block("mic", mic, self._plan.mic_channels)
        self._inputs.check(played, heard)
        self._flat = np.ndim(mic) == 1
        out = self._advance(played, heard)
        self._owed += len(heard) - len(out)
        return out

    def flush(self) -> Samples:
        """The output still owed, so that as many samples came out as went in. The call may go on afterwards."""
        plan, owed = self._plan, self._owed
        count = plan.fft_size if owed else 0
        far, mic = (np.zeros((count, channels), np.float32) for channels in (plan.far_channels, plan.mic_channels))
        out = self._advance(far, mic)
        self._skip += owed + count - len(out)
        self._owed = 0
        return out[:owed]

    def _advance(self, far: Samples, mic: Samples) -> Samples:
        tape, hop = self._tape, self._plan.hop
        ready = (tape.written - tape.position + len(mic)) // hop * hop
        out = np.empty((self._plan.mic_channels, ready), np.float32)
        taken = done = 0
        while taken < len(mic):
            until = min(taken + tape.free, len(mic))
            tape.write(far[taken:until], mic[taken:until])
            taken, done = until, self._run_whole_frames(out, done)
            if not tape.free:
                tape.wind_back(self._engine.history_needed)
        skipped = min(self._skip, ready)
        self._skip -= skipped
        return out[0, skipped:] if self._flat else out[:, skipped:].T

    def _run_whole_frames(self, out: Samples, done: int) -> int:
        tape, hop = self._tape, self._plan.hop
        while frames := min((tape.written - tape.position) // hop, self._frames_to_tick):
            self._engine.run(tape, frames, out, done)
            tape.position += frames * hop
            done += frames * hop
            self._frames_to_tick -= frames
            if not self._frames_to_tick:
                self._frames_to_tick = self._tick_frames
                for monitor, readings in zip(self._monitors, self._engine.tick(tape), strict=True):
                    monitor.update(readings)
        return done
