"""How much of a worker's core its live calls need, from the CPU time that they have taken.

A call's load is its CPU time per second of its audio. So a client that sends faster than real time counts as one
call, one that pauses keeps its share, and other programs on the machine do not show in it. Until a call has sent
enough audio to be measured, it counts as the measured calls do, in proportion to its cost.

A call's start takes more than the rest of it. That extra passes, so it is counted apart from the load.
"""

import math
from dataclasses import dataclass

# The socket, and caches that other calls have emptied, cost about as much as a default call's signal processing.
_COST_OF_BEING_LIVE = 1.0
_MEASURED_AFTER_S = 0.5
# The time constant of a call's mean, in audio. With a shorter one, each lull in the talk lets more calls in.
_MEMORY_S = 5.0
# A call's first seconds, with its delay search and fresh memory, cost 15 to 30% more than the later ones, by CPU.
# Taking too much off would let a burst of calls past the limit.
_START_UP_S, _START_UP_EXTRA = 3.0, 0.2
_CALIBRATION_WEIGHT = 8  # as much as four measured default calls
# Work that yields to the calls, such as an upload or a flood of tiny messages, can fill whatever time they leave.
# These keep it from passing for their load.
_MAX_NETWORK_PER_PROCESSING = 1.5
_MAX_LOAD_PER_CALIBRATED = 4
# A call is ahead of real time when it has sent this much more audio than `_LEAD_DECAY` seconds a second.
_AHEAD_S, _MAX_LEAD_S, _LEAD_DECAY = 2.0, 4.0, 1.25


@dataclass(eq=False, slots=True)
class CallLoad:
    """`add` counts in the fields that start with `new`, and `LoadMeter.update` takes them in."""

    weight: float
    started_at: float
    ahead: bool = False
    """Whether it sends faster than real time. Its caches then stay warm, so it is no guide to other calls."""
    lead_s: float = 0
    heard_at: float = 0
    new_audio_s: float = 0
    new_cpu_s: float = 0
    new_messages: int = 0
    all_audio_s: float = 0
    audio_s: float = 0
    cpu_s: float = 0
    measured: float | None = None
    """The share of a core."""

    def add(self, audio_s: float, cpu_s: float, now: float, messages: int = 1) -> None:
        """Count messages that have come since the last, up to `now`."""
        self.new_messages += messages
        self.new_cpu_s += cpu_s
        if audio_s:
            self.new_audio_s += audio_s
            lead_s = max(self.lead_s - _LEAD_DECAY * (now - self.heard_at) + audio_s, audio_s / messages)
            self.lead_s, self.heard_at, self.ahead = min(lead_s, _MAX_LEAD_S), now, lead_s > _AHEAD_S


class LoadMeter:
    def __init__(self) -> None:
        self._calls: set[CallLoad] = set()
        self._calibrated_unit = self._unit = 0.0
        """The share of a core for each unit of weight."""

    def calibrate(self, default_call_cpu_share: float) -> None:
        self._calibrated_unit = self._unit = default_call_cpu_share

    def add(self, cost: float, now: float) -> CallLoad:
        call = CallLoad(cost + _COST_OF_BEING_LIVE, now)
        self._calls.add(call)
        return call

    def remove(self, call: CallLoad) -> None:
        self._calls.remove(call)

    def expected(self, cost: float) -> float:
        """The load of a call that has not been measured."""
        return self._unit * (cost + _COST_OF_BEING_LIVE)

    def measured(self) -> float:
        return sum(call.measured or 0 for call in self._calls)

    def total(self) -> float:
        return sum(map(self._load, self._calls))

    def start_up_extra(self, cost: float, now: float) -> float:
        """What the calls that are starting take beyond their load, with one more of that cost."""
        starting = (call for call in self._calls if now - call.started_at < _START_UP_S)
        return _START_UP_EXTRA * (self.expected(cost) + sum(map(self._load, starting)))

    def update(self, network_cpu_s: float) -> None:
        """`network_cpu_s` is the event loop's CPU time since the last update, less what the calls have reported."""
        message_cpu_s = max(network_cpu_s, 0) / max(1, sum(call.new_messages for call in self._calls))
        for call in self._calls:
            network_s = min(message_cpu_s * call.new_messages, _MAX_NETWORK_PER_PROCESSING * call.new_cpu_s)
            kept = math.exp(-call.new_audio_s / _MEMORY_S)
            extra = _START_UP_EXTRA if call.all_audio_s < _START_UP_S else 0
            call.cpu_s = kept * call.cpu_s + (call.new_cpu_s + network_s) / (1 + extra)
            call.all_audio_s += call.new_audio_s
            call.audio_s = kept * call.audio_s + call.new_audio_s
            call.new_audio_s = call.new_cpu_s = call.new_messages = 0
            if call.audio_s >= _MEASURED_AFTER_S:
                most = _MAX_LOAD_PER_CALIBRATED * self._calibrated_unit * call.weight
                call.measured = min(call.cpu_s / call.audio_s, most)
        guides = [(call.measured, call.weight) for call in self._calls if call.measured is not None and not call.ahead]
        guides.append((_CALIBRATION_WEIGHT * self._calibrated_unit, _CALIBRATION_WEIGHT))
        self._unit = sum(load for load, _ in guides) / sum(weight for _, weight in guides)

    def _load(self, call: CallLoad) -> float:
        return self._unit * call.weight if call.measured is None else call.measured
