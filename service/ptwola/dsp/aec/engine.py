"""The default preset as an engine: one history of the far end, and a channel for each microphone."""

from collections import deque

import numpy as np

from ptwola.dsp.aec import frame_loop
from ptwola.dsp.aec.channel import Channel
from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.bank.dft import new_transform
from ptwola.dsp.bank.far_history import LONGEST_LAG_S, new_far_history
from ptwola.dsp.buffers.signal_buffer import SignalBuffer
from ptwola.dsp.delay.file_match import take_fingerprints
from ptwola.dsp.delay.relocator import LONGEST_LOOK_BACK_S
from ptwola.dsp.plan import HEADROOM_S, Plan
from ptwola.dsp.simd.handle import handle, joined, undone
from ptwola.dsp.simd.jit import undispatched
from ptwola.dsp.stats import SpeechEvent

_LONGEST_DELAY_S = 90
# The spectral match's lags start this long before a given delay, and move along once drift has carried it near an end.
_BEFORE_DELAY_S = 0.3
_NEAR_ENDS_S = (0.05, LONGEST_LAG_S - 0.05)
_SPARE_S = 0.4  # of history: for the spans around a lag, and for drift until the buffer next winds back
_MOST_WAITING_EVENTS = 1000


class RoomEngine:
    """`delay` is where the echo is expected, in samples. With `lookahead`, the output waits for later gains."""

    def __init__(self, plan: Plan, delay: int | None = None, *, lookahead: bool = False) -> None:
        self._plan, self._rate = plan, plan.sample_rate
        self.far = far = new_far_history(plan, new_transform(plan.fft_size))
        self._far_handle = handle(far)
        self.channels = [Channel(plan, far, self._far_handle, n, lookahead=lookahead) for n in range(plan.mic_channels)]
        self.handles = self._far_handle, joined([channel.handle for channel in self.channels])
        self.monitors = [channel.stages.monitor for channel in self.channels]
        self.wait = len(self.channels[0].stages.suppressor.lookahead.frames) * plan.hop
        self.near_speech = False
        self.speech_events: deque[SpeechEvent] = deque(maxlen=_MOST_WAITING_EVENTS)
        self._reach = plan.terms[-1].lag + 2 * plan.fft_size + plan.hop + round(LONGEST_LOOK_BACK_S * self._rate)
        self._history = 0
        if delay is None:
            delay = 0 if plan.delay_ms == "auto" else plan.samples(plan.delay_ms)
        for channel in self.channels:
            channel.place(max(delay - plan.samples(1000 * HEADROOM_S), 0))
        self.centre_lags()

    def make_room(self) -> int:
        """Samples of the past that are needed from now on: as far as the lags or a delay reach, and a replay there."""
        origin, delays = int(self.far.origin[0]), [channel.delay for channel in self.channels]
        low_s, high_s = (min(delays) - origin) / self._rate, (max(delays) - origin) / self._rate
        if (origin and low_s < _NEAR_ENDS_S[0]) or (high_s > _NEAR_ENDS_S[1] and low_s > 2 * _BEFORE_DELAY_S):
            self.centre_lags()
        reach = max(int(self.far.origin[0]) + len(self.far.prints.rows) * self.far.step_samples, int(max(delays)))
        longest = min(reach + round(_SPARE_S * self._rate), _LONGEST_DELAY_S * self._rate)
        for channel in self.channels:
            channel.controls["longest"] = min(longest, self._history or longest)
        self._history = max(self._history, longest)
        return self._history + self._reach + self.wait

    def run(self, buffer: SignalBuffer, frames: int, out: Samples, at: int) -> None:
        start, hop = buffer.position, self._plan.hop
        while frames:
            done, attention = undispatched(frame_loop.run)(
                *self.handles, buffer.far, buffer.mic, start, frames, out, at, frame_loop.NORMAL
            )
            if not attention:
                break
            start, at, frames = start + done * hop, at + done * hop, frames - done
            self.attend(buffer, start)

    def attend(self, buffer: SignalBuffer, now: int) -> None:
        """Do what the frame loop has left to Python, at index `now`."""
        self._note_speech()
        for index, channel in enumerate(self.channels):
            channel.take_steps(buffer.far, buffer.mic[index : index + 1], now)

    def preview(self, buffer: SignalBuffer, frames: int, out: Samples) -> None:
        with undone(*self.handles):
            frame_loop.run(*self.handles, buffer.far, buffer.mic, buffer.position, frames, out, 0, frame_loop.FROZEN)

    def recall_far(self, buffer: SignalBuffer) -> None:
        """Take in the far end that a file has put in the buffer's history."""
        prints, step = self.far.prints, self.far.step_samples
        start = buffer.position - len(prints.rows) * step
        take_fingerprints(
            self._far_handle, buffer.far, start, prints.rows.copy(), np.empty(len(prints.rows), np.float32)
        )

    def echo_paths(self) -> list[tuple[float, Reals]]:
        """For each microphone, the lag in samples at which its responses (loudspeakers, samples) start, and those."""
        return [(channel.delay - self._plan.fft_size, channel.response()) for channel in self.channels]

    def centre_lags(self) -> None:
        """Start the spectral match anew, with its lags around the delays."""
        self.far.origin[0] = max(min(channel.delay for channel in self.channels) - _BEFORE_DELAY_S * self._rate, 0)
        self.far.prints.rows.fill(0)
        for channel in self.channels:
            channel.stages.delay.match.scores.fill(0)

    def _note_speech(self) -> None:
        """The near talker speaks while any microphone hears it."""
        states = [channel.stages.suppressor.near.state[0] for channel in self.channels]
        if any(state["speaking"] for state in states) == self.near_speech:
            return
        self.near_speech = not self.near_speech
        ago_s = min(
            float(state["since_s"]) for state in states if state["speaking"] == self.near_speech and state["since_s"]
        )
        now_s = (
            int(self.channels[0].stages.frames[0]) * self._plan.hop - self.wait - self._plan.fft_size / 2
        ) / self._rate
        time_s = round(max(now_s - ago_s, 0), 3)
        self.speech_events.append(SpeechEvent("speech_started" if self.near_speech else "speech_stopped", time_s))
