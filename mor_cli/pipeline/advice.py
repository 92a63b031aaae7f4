"""What an order or a tolerance has left: a useless result is refused, and one with a weak spot gets a warning."""

import math
from collections.abc import Iterator, Sequence

from mor_cli.judge.base import Judge
from mor_cli.judge.claims import Basis, Certificate, Claim, held_shares, relative_error
from mor_cli.judge.goal import Goal
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import hidden_parameters
from mor_cli.models.ports import USUAL_REFERENCE, is_scattering
from mor_cli.models.systems import MeasuredResponse, PeriodicSystem, Response, StateSpace
from mor_cli.options.commands import Request
from mor_cli.pipeline.outcome import Outcome
from mor_cli.reducers.contract import Job
from mor_cli.runtime.errors import UselessResult
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import FAR_WORSE, NOTICEABLE, VISIBLE_EXCESS

# With a larger loaded error, the result is no longer the same part.
_UNLIKE = 0.2
# A fit whose rms error is within this factor of the quietest stretch of its data leaves only noise.
_AT_NOISE = 2.0
# The share of the gain that the residuals of an iterated response can vouch for.
_ITERATED_RESOLUTION = 1e-9
# On plain matrices, these give the textbook's result at any order.
_TEXTBOOK = ("bt", "bspa", "hankel", "periodic-bt", "craig-bampton")


def require_useful(outcome: Outcome, request: Request) -> None:
    """Refuse a result that no user can want. One that has met an accuracy is right already."""
    job, certificate = outcome.job, outcome.certificate
    if job.method.takes_all_poles and outcome.prepared.transfer.is_stable and certificate.stable.value is False:
        raise UselessResult("the result is unstable, though the model is stable, so it was not written")
    if job.goal.accuracy or not certificate.errors:
        return
    reason = "a load makes the result unstable" if job.goal.loads else certificate.errors.unbounded_because
    if reason and math.isinf(outcome.error.value):
        raise UselessResult(f"{reason}; nothing was written")
    if (
        request.largest_order
        and not _is_textbook(job, request)
        and (share := _share_of_zero(outcome)) >= 1 - VISIBLE_EXCESS
    ):
        raise UselessResult(
            f"the result is off by {percent(share)}, which is no better than a model of zero, so it was not written"
        )
    if job.is_for_subcircuit and (fault := _fault_in_a_circuit(outcome)):
        raise UselessResult(f"{fault}, so the subcircuit was not written")


def _is_textbook(job: Job, request: Request) -> bool:
    """Whether the user has asked for a construction, rather than for a small error."""
    is_plain = isinstance(job.model, StateSpace | PeriodicSystem) and not job.model.ports
    return is_plain and job.method.name in _TEXTBOOK and (request.names_method or not job.goal.kind)


def _share_of_zero(outcome: Outcome) -> float:
    """The result's error over that of a model of zero. Poles that are kept, and a loop, make any result better.

    A relative error, or that of one signal, speaks only of the weakest part of a response, and any change of D makes
    the H2 error infinite. For those the plain error counts.
    """
    certificate, objective, goal, judge = (
        outcome.certificate,
        outcome.objective,
        outcome.job.goal,
        outcome.prepared.judge,
    )
    assert certificate.errors is not None
    if goal.plants or (outcome.transfer.kept_order and not goal.loads):
        return 0.0
    if objective and objective.kind not in ("relative", "h2") and not goal.is_per_signal:
        return relative_error(certificate.objective_error.value, objective.scale)
    errors = certificate.errors.in_band or certificate.errors
    if errors.unbounded_because or not judge.has_plain_error:
        return 0.0
    return relative_error(errors.hinf.value, judge.gain(judge.band_of(goal)))


def _fault_in_a_circuit(outcome: Outcome) -> str | None:
    """Where a subcircuit is unlike its part: at DC, between usual loads, or within a band under any load."""
    job, certificate = outcome.job, outcome.certificate
    use, goal = certificate.use, job.goal
    assert use is not None
    if use.dc_share.value > _UNLIKE:
        return f"the result is off by {percent(use.dc_share.value)} at DC"
    if not goal.loads and (error := use.loaded[USUAL_REFERENCE].value) > _UNLIKE:
        return f"between loads of {USUAL_REFERENCE:g} Ω the result is off by {percent(error)}"
    if goal.band and not goal.ohms and not isinstance(job.model, Response):
        share = outcome.prepared.judge.accuracy(outcome.transfer, certificate, Goal(goal.band))
        if share.value >= 1 - VISIBLE_EXCESS:
            return f"within the band the result is no better than a model of zero in {share.text}"
    return None


def advice(judge: Judge, certificate: Certificate, goal: Goal) -> Iterator[str]:
    """The warnings, each with the option that mends it. Weights, a horizon or a plant say already what matters."""
    use, errors = certificate.use, certificate.errors
    if not (use and errors) or goal.is_weighted:
        return
    peak = (errors.in_band or errors).hinf
    peak_share = relative_error(peak.value, judge.gain(judge.band_of(goal)))
    if peak.basis is Basis.ITERATED and peak_share < _ITERATED_RESOLUTION:
        yield (
            f"the error was found by an iteration that resolves about {_ITERATED_RESOLUTION:g} of the peak gain, so "
            "near that peak it may be larger than reported"
        )
    # The headline is the relative error that the user is shown first. Only errors above `level` are worth a warning.
    headline = certificate.objective_error.value if goal.is_for_use or not judge.has_plain_error else peak_share
    level = max(FAR_WORSE * headline, NOTICEABLE)
    model = judge.full.model
    for share in held_shares(certificate.of_states):
        if share.value > level:
            yield f"{share.text} is off by {percent(share.value)}; --accuracy holds it as it holds the outputs"
    if not (goal.per_output or goal.loads) and model.outputs > 1:
        yield from _signal_advice("output", use.by_output, model.output_names, level)
    if not (goal.per_input or goal.loads) and model.inputs > 1 and isinstance(model, StateSpace | MeasuredResponse):
        yield from _signal_advice("input", use.by_input, model.input_names, level)
    if use.dc_share.value > level and not goal.exact_dc:
        yield f"the DC gain is off by {percent(use.dc_share.value)}; reduce with --exact-dc to keep it"
    if use.unstable_loads:
        yield (
            f"between loads of {use.unstable_loads[0]:g} Ω the full model is itself unstable, so its error there does "
            "not limit a transient"
        )
    if goal.loads and _UNLIKE < headline < math.inf:
        yield f"under load the result is off by {percent(headline)}; raise --order, or say which --band matters"
    leaves_only_noise = errors.rms.value <= _AT_NOISE * judge.noise
    if large := {ohms: claim.value for ohms, claim in use.loaded.items() if claim.value > level}:
        yield from _load_advice(large, goal, leaves_only_noise, _has_valleys(model))


def _has_valleys(model: Model) -> bool:
    """Whether a relative error differs from the plain one. The S matrix of a multiport with little loss has norm 1."""
    if not isinstance(model, MeasuredResponse):
        return not is_scattering(model.ports)
    return not is_scattering(model.ports) or hidden_parameters(model) is not None


def _signal_advice(side: str, claims: Sequence[Claim[float]], names: Sequence[str], level: float) -> Iterator[str]:
    """A warning on the worst output or input, if its error over its own peak exceeds the level."""
    shares = {k: claim.value for k, claim in enumerate(claims) if claim.value > level}
    if not shares:
        return
    worst = max(shares, key=shares.__getitem__)
    name = names[worst] if names else worst + 1
    others = f" (and {len(shares) - 1} more by over {percent(level)})" if len(shares) > 1 else ""
    yield (
        f"{side} {name} is off by {percent(shares[worst])} of its own peak{others}; reduce with --per-{side} to "
        f"weigh each {side} by its size"
    )


def _load_advice(errors: dict[float, float], goal: Goal, leaves_only_noise: bool, has_valleys: bool) -> Iterator[str]:
    """A warning on the worst of these errors under load, which are given by the load's ohms."""
    ohms = max(errors, key=errors.__getitem__)
    if math.isinf(errors[ohms]):
        yield f"between loads of {ohms:g} Ω the reduced model is unstable; reduce with --passive"
    # A load far from the reference magnifies the noise of measured data, and no option mends that.
    elif not (goal.ohms or leaves_only_noise):
        wanted = ",".join(f"{each:g}" for each in sorted({*errors, *(load.references[0] for load in goal.loads)}))
        other = ", or for every load with --relative" if has_valleys and not goal.relative else ""
        yield (
            f"between loads of {ohms:g} Ω the error is {percent(errors[ohms])} of the incident wave; for such loads "
            f"reduce with --load {wanted}{other}"
        )
