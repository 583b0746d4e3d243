"""What a file job may cost, checked before it is spent."""

from dataclasses import dataclass

from ptwola.audio.reader import AudioReader
from ptwola.dsp.config import MAX_MIC_CHANNELS
from ptwola.dsp.plan import Plan
from ptwola.errors import InputError, TooLargeError

MIN_FILE_RATE_HZ = 1_000
MAX_FILE_RATE_HZ = 768_000


@dataclass(frozen=True)
class FileLimits:
    """None is no limit."""

    max_samples: int | None = None
    """In each file, over all its channels, at its own rate or the rate it is processed at, whichever is higher."""
    max_channels: int | None = None
    max_cost: float | None = None
    """Of `Plan.cost`."""
    max_state_bytes: int | None = None

    def check_shape(self, reader: AudioReader) -> None:
        field, max_channels = reader.field, min(self.max_channels or MAX_MIC_CHANNELS, MAX_MIC_CHANNELS)
        if reader.channels > max_channels:
            raise InputError(
                "too_many_channels",
                f"{field}: {reader.channels} channels are more than the limit of {max_channels}. "
                f"Keep the first with: ffmpeg -i INPUT -af 'pan=mono|c0=c0' {field}.wav",
            )
        if not MIN_FILE_RATE_HZ <= reader.sample_rate <= MAX_FILE_RATE_HZ:
            raise InputError(
                "unsupported_rate",
                f"{field}: its rate of {reader.sample_rate} Hz is not within {MIN_FILE_RATE_HZ} to {MAX_FILE_RATE_HZ} "
                f"Hz. Convert it with: ffmpeg -i INPUT -ar 16000 {field}.wav",
            )

    def check_length(self, reader: AudioReader, frames: int, working_rate: int) -> None:
        samples_per_s = reader.channels * max(reader.sample_rate, working_rate)
        if self.max_samples is not None and frames * samples_per_s > self.max_samples * reader.sample_rate:
            max_s = self.max_samples / samples_per_s
            raise TooLargeError(
                "audio_too_long",
                f"{reader.field}: it decodes to more than the limit of {self.max_samples} samples, which is "
                f"{max_s:.1f} s at this rate and channel count. Stream it, or split it with: "
                f"ffmpeg -i INPUT -f segment -segment_time {max(1, int(0.9 * max_s))} {reader.field}%03d.wav",
            )

    def check_plan(self, plan: Plan) -> None:
        remedy = "Lower tail_ms or taps, raise hop, or send fewer channels or a lower rate"
        if self.max_cost is not None and plan.cost > self.max_cost:
            raise InputError(
                "too_costly",
                f"options: on this audio they cost {plan.cost:.1f} times a default 16 kHz call, "
                f"and the limit is {self.max_cost:g}. {remedy}",
            )
        if self.max_state_bytes is not None and plan.state_bytes > self.max_state_bytes:
            raise InputError(
                "too_costly",
                f"options: on this audio they need {plan.state_bytes} bytes of memory, "
                f"and the limit is {self.max_state_bytes}. {remedy}",
            )
