"""The canceller that files, streams and the command line all run."""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptwola.dsp import migration
from ptwola.dsp.aec import pcm_loop
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.arrays import Samples
from ptwola.dsp.buffers.framer import Framer
from ptwola.dsp.buffers.input_checks import IdleFarEnd, InputWatch, as_block
from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.linear.kalman import restore
from ptwola.dsp.offline.alignment import align
from ptwola.dsp.paper.engine import PaperEngine
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.stats import SpeechEvent, Stats
from ptwola.dsp.summary import make_stats


@cache
def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that no call waits for it."""
    noise = np.random.default_rng(0).standard_normal(4096)
    for config in (CancellerConfig(), CancellerConfig(preset="paper")):
        EchoCanceller(config).process(noise, noise)
    plan = CancellerConfig().plan
    engine = RoomEngine(plan)
    buffer, filters = Framer(plan, engine).buffer, engine.channels[0].stages.subtractor.main
    pcm_loop.bind(pcm_loop.new_pcm_loop(engine, buffer, 0, plan.hop))(b"")
    recording = partial(iter, [as_block("far", noise)])
    align(recording, recording, plan.sample_rate)
    restore(handle(filters), filters.weights, 1.0, filters.variance.sum(axis=1))


class EchoCanceller:
    """Removes the far end's echo from a microphone, block by block.

    Output sample n is microphone sample n. It is returned at most `latency_samples` after it went in, and never
    depends on how the signals were cut into blocks. One instance serves one call, from one thread at a time.
    """

    def __init__(self, config: CancellerConfig | None = None) -> None:
        self.config = config or CancellerConfig()
        self._plan = self.config.plan
        self.reset()

    def __setstate__(self, state: dict[str, Any]) -> None:
        driver = state.pop("_driver", None)
        vars(self).update(state)
        if driver:
            EchoCanceller.reset(self)
            migration.restore(driver, self._engine, self._framer, self._inputs)
            self._flat = state["_flat"]

    @property
    def latency_samples(self) -> int:
        return self._plan.latency_samples

    @property
    def stats(self) -> Stats:
        """The state of the call now."""
        return make_stats(self._plan, self._engine, self._inputs, whole_call=False)

    @property
    def summary(self) -> Stats:
        """The whole call so far."""
        return make_stats(self._plan, self._engine, self._inputs, whole_call=True)

    def reset(self) -> None:
        """Forget the room and drop the audio not yet returned."""
        plan = self._plan
        self._engine = PaperEngine(plan) if plan.preset == "paper" else RoomEngine(plan)
        self._framer, self._inputs = Framer(plan, self._engine), InputWatch(plan.sample_rate)
        self._idle_far_end = IdleFarEnd(idle=plan.preset == "default")
        self._flat = plan.mic_channels == 1

    def process(self, far: ArrayLike, mic: ArrayLike) -> Samples:
        """Take equally long blocks of shape (samples,) or (samples, channels); return the output that is ready.

        The output is float32, shaped like `mic`. Blocks that raise `InputError` leave the state as it was.
        """
        plan = self._plan
        played, heard = as_block("far", far, plan.far_channels), as_block("mic", mic, plan.mic_channels)
        self._inputs.check(played, heard)
        out = self._framer.process(self._idle_far_end.silence(played), heard)
        self._flat = np.asarray(mic).ndim == 1
        return out[:, 0] if self._flat else out

    def take_speech_events(self) -> list[SpeechEvent]:
        """The near talker's starts and stops since this was last called. The paper preset tells none."""
        events = self._engine.speech_events if isinstance(self._engine, RoomEngine) else ()
        return [events.popleft() for _ in range(len(events))] if events else []

    def flush(self) -> Samples:
        """The output still owed, so that as many samples came out as went in. The call is left as it was."""
        out = self._framer.flush()
        return out[:, 0] if self._flat else out
