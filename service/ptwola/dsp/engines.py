"""The two presets behind one interface: process the tape's next frames, and say what was measured."""

from typing import Protocol

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.channel import Channel
from ptwola.dsp.kernels.monitor import Monitor, new_monitor, report_readings
from ptwola.dsp.paper import PaperEngine
from ptwola.dsp.plan import Plan
from ptwola.dsp.readings import TICK_S, Readings
from ptwola.dsp.tape import Tape


class Engine(Protocol):
    channels: list[Channel]
    """Those that follow the echo's delay: none under the paper preset."""
    monitors: list[Monitor]
    wait: int
    """Samples by which the output is later than the filter bank makes it."""

    @property
    def history_needed(self) -> int: ...

    def run(self, tape: Tape, frames: int, out: Samples, at: int) -> None:
        """Process `frames` hops from `tape.position` into `out` (channels, samples) from index `at`."""


class RoomEngine:
    """The default preset."""

    def __init__(self, plan: Plan, lead: int = 0, delay: int | None = None, *, hindsight: bool = False) -> None:
        self.channels = [Channel(plan, lead, delay, hindsight=hindsight) for _ in range(plan.mic_channels)]
        self.monitors = [channel.pipeline.monitor for channel in self.channels]
        self.wait = self.channels[0].wait

    @property
    def history_needed(self) -> int:
        return max(channel.history_needed for channel in self.channels)

    def run(self, tape: Tape, frames: int, out: Samples, at: int) -> None:
        for index, channel in enumerate(self.channels):
            channel.run(tape, tape.mic[index], frames, out[index, at:])


class MeteredPaperEngine:
    """The paper preset, with its readings taken in the time domain."""

    def __init__(self, plan: Plan) -> None:
        self.channels: list[Channel] = []
        self.wait, self.history_needed = 0, plan.fft_size
        self._hop, self._lateness = plan.hop, plan.fft_size - plan.hop
        self._engine = PaperEngine(plan)
        self._energies = np.zeros((4, plan.mic_channels))
        self._tick_samples = self._samples_to_tick = plan.frames(TICK_S) * plan.hop
        self.monitors = [new_monitor(self._tick_samples / plan.sample_rate) for _ in range(plan.mic_channels)]

    def run(self, tape: Tape, frames: int, out: Samples, at: int) -> None:
        done = 0
        while count := min(frames * self._hop - done, self._samples_to_tick):
            self._process(tape, tape.position + done, count, out, at + done)
            done, self._samples_to_tick = done + count, self._samples_to_tick - count
            if not self._samples_to_tick:
                self._tick()

    def _process(self, tape: Tape, start: int, count: int, out: Samples, at: int) -> None:
        far = tape.far[:, start : start + count]
        error = out[:, at : at + count] = self._engine.process(far.T, tape.mic[:, start : start + count].T).T
        mic = tape.mic[:, start - self._lateness :][:, :count]
        for energies, signal in zip(self._energies, (mic, error, mic - error, far.reshape(1, -1)), strict=True):
            energies += np.square(signal, dtype=float).sum(axis=1)

    def _tick(self) -> None:
        for monitor, (mic, error, echo, far) in zip(self.monitors, self._energies.T.tolist(), strict=True):
            report_readings(monitor, Readings(mic, error, mic, far, echo, error, playing=float(far > 0)))
        self._energies.fill(0)
        self._samples_to_tick = self._tick_samples
