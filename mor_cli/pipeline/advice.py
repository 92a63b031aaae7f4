"""Warnings where the error in an output, at DC or under load is or may be far worse than the headline."""

import math
from collections.abc import Iterator, Sequence

from mor_cli.judge.base import Judge
from mor_cli.judge.claims import Basis, Certificate, Claim, relative_error
from mor_cli.judge.goal import Goal
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import FAR_WORSE, NOTICEABLE

# With a larger loaded error, the result is no longer the same part.
_UNLIKE = 0.2
# A fit whose rms error is within this factor of the quietest stretch of its data leaves only noise.
_AT_NOISE = 2.0
# The share of the gain that the residuals of an iterated response can vouch for.
_ITERATED_RESOLUTION = 1e-9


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
    if not (goal.per_output or goal.loads):
        yield from _output_advice(use.by_output, judge.full.model.output_names, level)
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
        yield from _load_advice(large, goal, leaves_only_noise)


def _output_advice(by_output: Sequence[Claim[float]], names: Sequence[str], level: float) -> Iterator[str]:
    """A warning on the worst output, if its error over its own peak exceeds the level."""
    shares = {k: claim.value for k, claim in enumerate(by_output) if claim.value > level}
    if not shares:
        return
    worst = max(shares, key=shares.__getitem__)
    name = names[worst] if names else worst + 1
    others = f" (and {len(shares) - 1} more by over {percent(level)})" if len(shares) > 1 else ""
    yield (
        f"output {name} is off by {percent(shares[worst])} of its own peak{others}; reduce with --per-output to "
        "weigh each output by its size"
    )


def _load_advice(errors: dict[float, float], goal: Goal, leaves_only_noise: bool) -> Iterator[str]:
    """A warning on the worst of these errors under load, which are given by the load's ohms."""
    ohms = max(errors, key=errors.__getitem__)
    if math.isinf(errors[ohms]):
        yield f"between loads of {ohms:g} Ω the reduced model is unstable; reduce with --passive"
    # A load far from the reference magnifies the noise of measured data, and no option mends that.
    elif not (goal.ohms or leaves_only_noise):
        wanted = ",".join(f"{each:g}" for each in sorted({*errors, *(load.references[0] for load in goal.loads)}))
        other = "" if goal.relative else ", or for every load with --relative"
        yield (
            f"between loads of {ohms:g} Ω the error is {percent(errors[ohms])} of the incident wave; for such loads "
            f"reduce with --load {wanted}{other}"
        )
