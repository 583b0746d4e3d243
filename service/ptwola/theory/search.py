"""The design advisor: a local search for the configurations that no other beats in both ERLE and cost."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from ptwola.dsp.config import CancellerConfig, CancellerOptions
from ptwola.dsp.plan import Plan
from ptwola.errors import InputError
from ptwola.model import explain
from ptwola.theory.answers import Checkpoint, ErlePoint, erle_point, multiplications_per_s
from ptwola.theory.bank import FilterBank
from ptwola.theory.candidates import Grid, Point
from ptwola.theory.cost import NO_LIMITS, QueryLimits, erle_seconds
from ptwola.theory.erle import residual_echo
from ptwola.theory.queries import DesignQuery

_WORTHWHILE_GAIN_DB = 0.1
_MAX_SEARCH_S = 30  # Estimated, as are the limits: the same query always gets the same answer.
_MAX_SHARE_OF_SEARCH = 0.2  # For one candidate.
_SCREENING_S = 0.0005


class Advice(ErlePoint):
    options: dict[str, str | int | float] = Field(description="For /v1/cancel and /v1/stream, and for /v1/erle")
    latency_ms: float


class Design(BaseModel):
    results: list[Advice] = Field(description="From the highest ERLE down to the lowest cost")
    sample_rate: int = Field(description="The rate of the audio that the options are for")
    evaluated: int = Field(description="How many configurations were compared")
    complete: bool = Field(description="False if the limit on a query's cost cut the search short")


@dataclass(frozen=True)
class _Found:
    point: Point
    advice: Advice


def design(query: DesignQuery, limits: QueryLimits = NO_LIMITS, checkpoint: Checkpoint = lambda: None) -> Design:
    """What `POST /v1/design` answers."""
    search = _Search(query, limits, checkpoint)
    front = search.run()
    if not front:
        raise search.refusal()
    targets = np.linspace(front[0].erle_db, front[-1].erle_db, query.max_results)
    nearest = {int(np.argmin([abs(advice.erle_db - target) for advice in front])) for target in targets}
    results = front if len(front) <= query.max_results else [front[index] for index in sorted(nearest)]
    return Design(results=results, sample_rate=query.rate, evaluated=len(search.found), complete=search.complete)


class _Search:
    def __init__(self, query: DesignQuery, limits: QueryLimits, checkpoint: Checkpoint) -> None:
        self._query, self._limits, self._checkpoint = query, limits, checkpoint
        self._response = query.response()
        if query.is_expectation:
            # This one room has the expected energy at every lag, and takes far less time than the expectation.
            self._response *= np.random.default_rng(0).choice([-1, 1], len(self._response))
        self._grid = Grid(query, self._response)
        self._seconds = self._seconds_left = min(limits.max_seconds, _MAX_SEARCH_S)
        self._usable: dict[tuple[Any, ...], bool] = {}
        self._cheapest = math.inf
        self._contradiction = ""
        self.found: list[_Found] = []
        self.complete = True

    def run(self) -> list[Advice]:
        """Looks around the best configuration not yet looked around, until none on the front is left."""
        for tails in self._grid.starts():
            if self.found and self._seconds_left < self._seconds / 2:
                self.complete = False
                break
            for point in tails:
                if self._try(point):
                    break
            self._try(tails[-1])
        explored: set[Point] = set()
        while waiting := [found.point for found in self._front() if found.point not in explored]:
            explored.add(waiting[0])
            for point in self._grid.neighbours(waiting[0]):
                self._try(point)
        return [found.advice for found in self._front()]

    def refusal(self) -> InputError:
        """Why nothing was found."""
        if not self.complete:
            return InputError(
                "too_costly", "the design takes longer than one query may; give a smaller fft_size, taps or tail_ms"
            )
        if self._cheapest == math.inf:
            return InputError("no_design", self._contradiction)
        if self._cheapest > self._query.max_multiplications_per_s:
            detail = f"max_multiplications_per_s: the cheapest configuration needs {self._cheapest}; allow that many"
            return InputError("no_design", detail)
        return InputError("no_design", "every configuration is over this service's limit on a call; give fewer options")

    def _front(self) -> list[_Found]:
        front: list[_Found] = []
        for found in sorted(self.found, key=lambda found: (found.advice.multiplications_per_s, -found.advice.erle_db)):
            if not front or found.advice.erle_db > front[-1].advice.erle_db + _WORTHWHILE_GAIN_DB:
                front.append(found)
        return front[::-1]

    def _try(self, point: Point) -> bool:
        """Evaluates a point once. False if it is invalid or over a limit."""
        options = self._grid.options(point)
        key = tuple(options.values())
        if key not in self._usable:
            self._checkpoint()
            advice = self._evaluate(options)
            self._usable[key] = advice is not None
            if advice:
                self.found.append(_Found(point, advice))
        return self._usable[key]

    def _evaluate(self, options: dict[str, Any]) -> Advice | None:
        self._seconds_left -= _SCREENING_S
        try:
            plan = CancellerConfig(**options).plan
            if not self._admit(plan):
                return None
            residual = residual_echo(FilterBank.from_plan(plan), self._response, plan.samples(options["delay_ms"]))
        except (ValidationError, InputError) as error:
            self._contradiction = explain(error) if isinstance(error, ValidationError) else error.detail
            return None
        return Advice(
            **erle_point(plan, residual).model_dump(),
            options={name: options[name] for name in CancellerOptions.model_fields if name in options},
            latency_ms=plan.latency_samples * 1000 / plan.sample_rate,
        )

    def _admit(self, plan: Plan) -> bool:
        budget = self._query.max_multiplications_per_s
        seconds = erle_seconds(plan, len(self._response), self._limits)
        if seconds < math.inf:
            cost = multiplications_per_s(plan)
            self._cheapest = min(self._cheapest, cost)
            if cost > budget or plan.cost > self._limits.max_cost or plan.state_bytes > self._limits.max_state_bytes:
                return False
        if seconds > min(self._seconds_left, self._seconds * _MAX_SHARE_OF_SEARCH):
            self.complete = False
            return False
        self._seconds_left -= seconds
        return True
