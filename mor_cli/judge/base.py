"""From a question to its certificate. Only the measure of the error differs with the kind of Transfer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Interval
from mor_cli.judge.bounds import held_to_theorem, require_faithful_surrogate, stated_bounds
from mor_cli.judge.claims import (
    NOT_COMPUTED,
    NOT_ESTABLISHED,
    Basis,
    Certificate,
    Claim,
    Errors,
    Theorem,
    Use,
    worst_loop,
)
from mor_cli.judge.goal import Goal
from mor_cli.judge.objectives import NuGap, Objective, RelativeError
from mor_cli.judge.passivity import gain_within, passivity
from mor_cli.judge.stability import stability
from mor_cli.judge.survey import Survey
from mor_cli.judge.use import errors_in_use, output_gains
from mor_cli.judge.use_goal import UseError
from mor_cli.linalg.arrays import Array
from mor_cli.models.port_conversion import loaded
from mor_cli.models.ports import Ports
from mor_cli.tolerances import WORST_EXCESS, WORST_SURROGATE
from mor_cli.transfers.base import Transfer

# In ohms: a supply, a signal line, and a sensor's input.
USUAL_LOADS = (1.0, 50.0, 10_000.0)
# The peaks of so many outputs and loads, the worst first, are solved for on the stored matrices.
_MOST_SOLVES = 8


@dataclass(frozen=True)
class Question:
    """`mode` is that of --verify, or "forecast" for what the decompositions expect at a small part of the cost."""

    mode: str = "auto"
    goal: Goal = field(default_factory=Goal)
    objective: Objective | None = None
    # The warped frequencies over which the plain error is taken, and the bound or limit that it will be held to.
    band: Band = WHOLE_AXIS
    limit: float = 0.0
    # For a result that mor has made. One that contradicts it gets no certificate.
    theorem: Theorem | None = None
    # The claims that are made only on request.
    hankel_norm: bool = False
    pointwise_error: bool = False
    gap: bool = False
    passivity: bool = False
    gain_limit: float | None = None


class Judge(ABC):
    """Holds any number of reduced models against the `full` one. They are Transfers that suit its kind."""

    # Whether a check without a goal limits the peak of G − G_r itself.
    has_plain_error = True

    def __init__(self, full: Any) -> None:
        self.full, self._gains = full, dict[Band, float]()
        self.survey, self.output_gains = cache(self._survey), cache(self._output_gains)

    def gain(self, band: Band) -> float:
        if band not in self._gains:
            self._gains[band] = self._peak_gain(band)
        return self._gains[band]

    @abstractmethod
    def errors(self, reduced: Any, question: Question) -> Errors: ...

    @abstractmethod
    def _peak_gain(self, band: Band) -> float:
        """Of the full model's stable proper part."""

    def objective(self, goal: Goal) -> Objective | None:
        """The error that counts for this goal, if that is not the plain one."""
        if not goal.is_for_use:
            return self._objective(goal)
        return UseError(goal, self.full, self.band_of(goal), self.survey)

    def _objective(self, goal: Goal) -> Objective | None:
        return None

    def use(self, reduced: Any, errors: Errors, goal: Goal) -> Use:
        """`errors` are the plain ones. Each further solve with a large model would cost a factorization."""
        ports, band = self.full.model.ports, self.band_of(goal)
        loads = tuple(loaded(ports, ohms) for ohms in goal.ohms or USUAL_LOADS) if ports else ()
        most_solves = 0 if self.full.surrogate else _MOST_SOLVES
        errors = replace(errors.in_band, dc_gain=errors.dc_gain) if errors.in_band else errors
        return errors_in_use(self.survey(band, loads), self.output_gains(band), reduced, errors, loads, most_solves)

    def band_of(self, goal: Goal) -> Band:
        """Where the goal counts the error, as far as the model is known."""
        return goal.warped_band(self.full.model.dt) if goal.band else self.full.band

    @property
    def windows(self) -> tuple[Interval, ...]:
        """The warped frequencies at which no error is measured, whatever the reduced model."""
        return ()

    def _survey(self, band: Band, loads: tuple[Ports, ...]) -> Survey:
        return Survey(self.full, band, self.windows, loads)

    def _output_gains(self, band: Band) -> Array:
        return output_gains(self.survey(band, ()))

    def describe(self) -> dict[str, Claim[Any]]:
        """The claims about the full model alone, by their keys in a report."""
        norm = Claim(self.gain(WHOLE_AXIS), Basis.FORECAST)
        return {"stable": stability(self.full), "passive": NOT_ESTABLISHED, "hinf_norm": norm, "h2_norm": NOT_COMPUTED}

    def certify(self, reduced: Transfer, question: Question) -> Certificate:
        """Raises ReductionError for a result that contradicts its theorem, or whose surrogate proves wrong."""
        objective, theorem = question.objective, question.theorem
        certificate = replace(
            stated_bounds(theorem, self.full) if theorem else Certificate(),
            stable=stability(reduced),
            passive=passivity(reduced.parts) if question.passivity else NOT_ESTABLISHED,
            within_gain_limit=gain_within(reduced.parts, question.gain_limit)
            if question.gain_limit
            else NOT_ESTABLISHED,
        )
        if loops := objective and objective.loop_verdicts(reduced):
            is_stable = Claim(worst_loop(loops).stable, Basis.SOLVED)
            certificate = replace(certificate, loop_stable=is_stable, loops=loops)
        if question.mode == "none":
            return certificate
        errors = self.errors(reduced, question)
        certificate = replace(certificate, errors=errors, gain=self.gain(question.band), warnings=errors.warnings)
        if objective:
            is_quick = question.mode == "forecast" and errors.hinf.basis is Basis.FORECAST
            error = (
                Claim(objective.estimate(reduced), Basis.FORECAST) if is_quick else objective.measure(reduced, errors)
            )
            warnings = (*errors.warnings, *objective.omissions(errors))
            certificate = replace(certificate, objective_error=error, warnings=warnings)
        if question.pointwise_error:
            relative = RelativeError(self.full.parts, question.goal.regularization or 0.0)
            relative.band = question.goal.warped_band(self.full.model.dt)
            certificate = replace(certificate, pointwise_error=relative.measure(reduced.parts, errors))
        if question.gap:
            certificate = replace(certificate, gap=NuGap(self.full.parts, "gap").measure(reduced.parts, errors))
        if not theorem:
            return certificate
        for error in (NOT_COMPUTED if self.full.is_focused else errors.hinf, certificate.objective_error):
            require_faithful_surrogate(
                self.full, error, max(WORST_EXCESS * certificate.gain, WORST_SURROGATE * theorem.allowance)
            )
        return held_to_theorem(certificate, theorem, self.full, objective)
