"""What a call's options will take, and whether the operator allows it."""

from dataclasses import dataclass

from pydantic import ValidationError
from starlette.datastructures import QueryParams

from ptwola.api.settings import Settings
from ptwola.dsp.config import CancellerOptions
from ptwola.errors import InputError
from ptwola.model import explain
from ptwola.streaming.options import QueueLimits, StreamOptions
from ptwola.streaming.pcm import Encoding
from ptwola.streaming.playout import QUEUED_SAMPLE_BYTES
from ptwola.streaming.telephony.dialect import NARROW_BAND_HZ

_REMEDY = "use a shorter tail_ms, fewer taps or channels, or a larger hop"


@dataclass(frozen=True)
class Needs:
    options: StreamOptions
    queue_limits: QueueLimits
    cost: float
    memory_bytes: int
    """The canceller, and a playout queue that is full."""


def read_needs(query: bytes, settings: Settings) -> Needs:
    """From a URL's query. This can be slow, so call it in a thread."""
    try:
        options = StreamOptions.model_validate(dict(QueryParams(query)))
    except ValidationError as error:
        raise InputError("invalid_options", explain(error)) from None
    return needs_of(options, settings)


def relay_needs(settings: Settings, rate: int = NARROW_BAND_HZ, encoding: Encoding = "s16le") -> Needs:
    """Raises InputError if the operator's options cannot be used at that rate."""
    try:
        chosen = CancellerOptions.model_validate(dict(QueryParams(settings.relay_options)))
        options = StreamOptions(sample_rate=rate, encoding=encoding, layout="tagged", **dict(chosen))
        return needs_of(options, settings)
    except ValidationError as error:
        raise InputError("invalid_options", f"relay_options: {explain(error)}") from None
    except InputError as error:
        raise InputError(error.code, f"relay_options: {error}") from None


def needs_of(options: StreamOptions, settings: Settings) -> Needs:
    """Raises InputError for options that are over the limits."""
    for field, count in (("far_channels", options.far_channels), ("mic_channels", options.mic_channels)):
        if count > settings.max_channels:
            raise InputError("too_many_channels", f"{field}: {count} is over this service's {settings.max_channels}")
    cost, state_bytes = options.cost, options.plan.state_bytes
    cost_limit = min(settings.max_cost, settings.total_cost_limit)
    if cost > cost_limit:
        raise InputError("too_costly", f"the options cost {cost:.1f}, over the limit of {cost_limit:g}; {_REMEDY}")
    if state_bytes > settings.max_state_bytes:
        detail = f"the options need {state_bytes} bytes, over {settings.max_state_bytes}; {_REMEDY}"
        raise InputError("too_costly", detail)
    limits = QueueLimits(settings.max_far_ahead_s, settings.max_state_bytes)
    queued_samples = limits.seconds * options.far_rate * options.far_channels if options.layout == "tagged" else 0
    queue_bytes = min(int(QUEUED_SAMPLE_BYTES * queued_samples), limits.memory_bytes)
    return Needs(options, limits, cost, state_bytes + queue_bytes)
