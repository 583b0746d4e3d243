"""The canceller of a relayed call, kept in step with a caller whose audio may have gaps."""

import math

from ptwola.streaming.layouts import live_options
from ptwola.streaming.live import LiveCanceller
from ptwola.streaming.options import QueueLimits, StreamOptions
from ptwola.streaming.telephony.dialect import Audio, CallerAudio
from ptwola.streaming.telephony.gaps import GapFinder, whole_frames_s


class Line:
    """`now` is any clock in seconds. `play` and `clear` may run beside the rest, as with `LiveCanceller`."""

    def __init__(self, options: StreamOptions, max_queue_bytes: int) -> None:
        self.options = options
        # A bot that sends its reply at once cannot be told to wait, so only memory limits the queue.
        self.canceller = LiveCanceller(**live_options(options, QueueLimits(max_queue_bytes, max_queue_bytes)))
        self._gaps = GapFinder()
        self._heard_at = math.inf
        self._unplayed_s = 0.0
        """Of the time since the caller was last heard: how long there was nothing to play."""

    def play(self, far: Audio, now: float) -> None:
        self._unplayed_s = max(self._unplayed_s, now - self._heard_at - self.canceller.queued_s)
        self.canceller.play(far.payload, far.rate)

    def missed_samples(self, mic: CallerAudio, now: float) -> int:
        """For each of the caller's frames as it arrives: how much the canceller must skip before it."""
        lost_s = self._gaps.lost_s(mic.seconds, mic.time_s, now)
        unplayed_s, self._heard_at = self._unplayed_s, now
        if lost_s is None:
            return 0
        self._unplayed_s = 0
        played_s = lost_s - whole_frames_s(unplayed_s, mic.seconds)
        return round(min(played_s, self.canceller.queued_s) * mic.rate) if played_s > 0 else 0
