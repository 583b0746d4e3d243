"""The answers to `ErleQuery` and `WindowsQuery`."""

from collections.abc import Callable

from pydantic import BaseModel, Field

from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.plan import Plan
from ptwola.theory.alignment import first_lag
from ptwola.theory.bank import FilterBank
from ptwola.theory.complexity import operation_counts
from ptwola.theory.cost import NO_LIMITS, QueryLimits, check_cost, erle_seconds, window_seconds
from ptwola.theory.erle import Residual, expected_residual_echo, residual_echo
from ptwola.theory.queries import ErleQuery, WindowsQuery

Checkpoint = Callable[[], None]
"""Called between the steps of a query. It may raise to stop it."""


class ErlePoint(BaseModel):
    """One filter in its steady state. Levels are relative to the echo, and limited to ±200 dB."""

    taps: int = Field(description="Length T of the first frame's filter")
    cross_terms: int = Field(description="PT-WOLA's neighbouring tones R on each side")
    total_taps: int = Field(description="With the tail's terms, in the bins that have the most")
    erle_db: float = Field(description="For a white far end; 200 is an exact model")
    system_distance_db: float = Field(description="Of the distortion function from the true response")
    distortion_db: float = Field(description="The time-invariant part of the echo left; equals the system distance")
    aliasing_db: float = Field(description="The rest of the echo left")
    real_multiplications: int = Field(description="A frame, as in the paper's table: no adaptation")
    real_additions: int = Field(description="A frame, as in the paper's table: no adaptation")
    multiplications_per_s: int = Field(description="With the microphone's analysis, the synthesis and RLS")


class ErleCurve(BaseModel):
    results: list[ErlePoint] = Field(description="One for each of `taps`, in their order")


class WindowPair(BaseModel):
    """The windows are in time order: the first value weights the oldest sample of a frame."""

    fft_size: int
    hop: int
    analysis: list[float]
    synthesis: list[float]
    reconstruction_error: float = Field(description="The largest error in the gain from input to output")


def erle_curve(query: ErleQuery, limits: QueryLimits = NO_LIMITS, checkpoint: Checkpoint = lambda: None) -> ErleCurve:
    """What `POST /v1/erle` answers."""
    plans, response = query.plans(), query.response()
    seconds = sum(erle_seconds(plan, len(response), limits, expectation=query.is_expectation) for plan in plans)
    remedy = "use fewer or smaller taps, a shorter tail_ms or a smaller fft_size"
    check_cost(seconds, limits, remedy + (", or one room (room.seed)" if query.is_expectation else ""))
    analyse = expected_residual_echo if query.is_expectation else residual_echo
    longest = FilterBank.from_plan(max(plans, key=lambda plan: plan.taps))
    results = []
    for plan in plans:
        checkpoint()
        bank = longest.with_filter(plan.terms, plan.terms_per_bin, redesign=plan.synthesis_window == "min-distortion")
        residual = analyse(bank, response, first_lag(plan, response))
        results.append(erle_point(plan, residual))
    return ErleCurve(results=results)


def erle_point(plan: Plan, residual: Residual) -> ErlePoint:
    operations = operation_counts(plan.fft_size, plan.hop, plan.terms, plan.terms_per_bin)
    return ErlePoint(
        taps=plan.taps,
        cross_terms=plan.cross_terms,
        total_taps=len(plan.terms),
        erle_db=residual.erle_db,
        system_distance_db=residual.distortion_db,
        distortion_db=residual.distortion_db,
        aliasing_db=residual.aliasing_db,
        real_multiplications=operations.real_multiplications,
        real_additions=operations.real_additions,
        multiplications_per_s=multiplications_per_s(plan),
    )


def multiplications_per_s(plan: Plan) -> int:
    operations = operation_counts(plan.fft_size, plan.hop, plan.terms, plan.terms_per_bin)
    return round(operations.total_multiplications * plan.sample_rate / plan.hop)


def window_pair(query: WindowsQuery, limits: QueryLimits = NO_LIMITS) -> WindowPair:
    """What `POST /v1/windows` answers."""
    plan = CancellerConfig(**query.options()).plan
    check_cost(window_seconds(plan, limits), limits, "use fewer taps, a shorter tail_ms or a larger hop")
    bank = FilterBank.from_plan(plan)
    return WindowPair(
        fft_size=plan.fft_size,
        hop=plan.hop,
        analysis=bank.analysis.tolist(),
        synthesis=bank.synthesis.tolist(),
        reconstruction_error=bank.reconstruction_error,
    )
