"""What a file job found."""

from collections.abc import Sequence
from dataclasses import asdict

from pydantic import BaseModel, Field

from ptwola.dsp.stats import Stats


class _Measures(BaseModel):
    erle_db: float | None = Field(description="Microphone over output, while only the far end talks")
    erl_db: float | None = Field(description="Far end over its echo in the microphone")
    delay_ms: float | None = Field(description="From the far end to the strongest part of its echo")
    drift_ppm: float | None = Field(description="How fast that delay grows")
    converged: bool
    double_talk: bool
    warnings: list[str] = Field(description="Codes such as `no_echo_found` and `truncated_file`")


class CoursePoint(_Measures):
    """The stats at one moment of the recording."""

    time_s: float


class Report(_Measures):
    """The stats of the whole recording, and their course over time. A value that is not known is null."""

    duration_s: float
    sample_rate: int
    course: list[CoursePoint]


def make_report(
    summary: Stats, course: Sequence[tuple[float, Stats]], frames: int, sample_rate: int, truncated: bool
) -> Report:
    warnings = [*summary.warnings, *(["truncated_file"] if truncated else [])]
    return Report(
        **asdict(summary) | {"warnings": warnings},
        duration_s=frames / sample_rate,
        sample_rate=sample_rate,
        course=[CoursePoint(time_s=time_s, **vars(stats)) for time_s, stats in course],
    )
