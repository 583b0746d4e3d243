"""The near talker's starts and stops, on the microphone's clock.

The canceller's own clock starts again at each reset, and also counts the silence that stands for lost samples.
"""

from collections import deque

from ptwola.dsp.pcm_canceller import PcmCanceller
from ptwola.dsp.stats import SpeechEvent

_MAX_WAITING_EVENTS = 1000
# An event is told within a second, so older gaps cannot lie after it.
_MAX_RECENT_GAPS = 100


class SpeechLog:
    def __init__(self, canceller: PcmCanceller) -> None:
        self._canceller, self._rate = canceller, canceller.config.sample_rate
        self._events: deque[SpeechEvent] = deque(maxlen=_MAX_WAITING_EVENTS)
        self._gaps: deque[tuple[int, int]] = deque(maxlen=_MAX_RECENT_GAPS)
        self._lead = 0
        """Of the microphone's clock over the canceller's, in samples."""
        self._speaking = False

    def note_gap(self, samples: int) -> None:
        """Before the canceller is given silence for so many lost samples."""
        self._collect()
        start = self._canceller.samples_heard
        self._gaps.append((start, start + samples))
        self._lead -= samples

    def note_reset(self) -> None:
        """Before the canceller is reset. It will forget the talker, and so would never tell of the stop."""
        self._collect()
        self._lead += self._canceller.samples_heard
        self._gaps.clear()
        if self._speaking:
            self._add(False, self._lead)

    def take(self) -> list[SpeechEvent]:
        self._collect()
        return [self._events.popleft() for _ in range(len(self._events))] if self._events else []

    def _collect(self) -> None:
        for event in self._canceller.take_speech_events():
            at = event.time_s * self._rate
            lost_since = sum(max(0, end - max(first, at)) for first, end in self._gaps)
            self._add(event.type == "speech_started", at + self._lead + lost_since)

    def _add(self, speaking: bool, sample: float) -> None:
        self._speaking = speaking
        self._events.append(
            SpeechEvent("speech_started" if speaking else "speech_stopped", round(sample / self._rate, 3))
        )
