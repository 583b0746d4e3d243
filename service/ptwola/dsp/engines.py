"""The two presets behind one interface: process the tape's next frames, and say what was measured."""

from typing import Protocol

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.channel import Channel
from ptwola.dsp.paper import PaperEngine
from ptwola.dsp.plan import Plan
from ptwola.dsp.readings import Readings
from ptwola.dsp.tape import Tape


class Engine(Protocol):
    channels: list[Channel]
    """Those that follow the echo's delay: none under the paper preset."""
    wait: int
    """Samples by which the output is later than the filter bank makes it."""

    @property
    def history_needed(self) -> int: ...

    def run(self, tape: Tape, frames: int, out: Samples, at: int) -> None:
        """Process `frames` hops from `tape.position` into `out` (channels, samples) from index `at`."""

    def tick(self, tape: Tape) -> list[Readings]:
        """Decide what is due after a whole tick, and return each microphone's readings."""


class RoomEngine:
    """The default preset."""

    def __init__(self, plan: Plan, lead: int = 0, delay: int | None = None, *, hindsight: bool = False) -> None:
        self.channels = [Channel(plan, lead, delay, hindsight=hindsight) for _ in range(plan.mic_channels)]
        self.wait = self.channels[0].wait

    @property
    def history_needed(self) -> int:
        return max(channel.history_needed for channel in self.channels)

    def run(self, tape: Tape, frames: int, out: Samples, at: int) -> None:
        for index, channel in enumerate(self.channels):
            channel.run(tape.far, tape.mic[index], tape.position, frames, out[index, at:])

    def tick(self, tape: Tape) -> list[Readings]:
        return [channel.tick(tape, tape.mic[index]) for index, channel in enumerate(self.channels)]


class MeteredPaperEngine:
    """The paper preset, with its readings taken in the time domain."""

    def __init__(self, plan: Plan) -> None:
        self.channels: list[Channel] = []
        self.wait, self.history_needed = 0, plan.fft_size
        self._hop, self._lateness = plan.hop, plan.fft_size - plan.hop
        self._engine = PaperEngine(plan)
        self._energies = np.zeros((4, plan.mic_channels))

    def run(self, tape: Tape, frames: int, out: Samples, at: int) -> None:
        start, count = tape.position, frames * self._hop
        far = tape.far[:, start : start + count]
        error = out[:, at : at + count] = self._engine.process(far.T, tape.mic[:, start : start + count].T).T
        mic = tape.mic[:, start - self._lateness :][:, :count]
        for energies, signal in zip(self._energies, (mic, error, mic - error, far.reshape(1, -1)), strict=True):
            energies += np.square(signal, dtype=float).sum(axis=1)

    def tick(self, tape: Tape) -> list[Readings]:
        rows = self._energies.T.tolist()
        self._energies.fill(0)
        return [Readings(mic, error, mic, far, echo, error, playing=float(far > 0)) for mic, error, echo, far in rows]
