"""The error of a reduced periodic model, on the lifted transfer function."""

import numpy as np

from mor_cli.analysis.lifted import exact_peak, lift_is_quick, lifted_gains, sampled_peak
from mor_cli.analysis.peaks import to_radians
from mor_cli.linalg.arrays import norm
from mor_cli.models.schur_model import boundary_points
from mor_cli.models.steps import Steps
from mor_cli.models.systems import PeriodicSystem
from mor_cli.splitting.periodic.parts import PeriodicParts
from mor_cli.splitting.periodic.probing import direct_outputs, random_inputs, run_norms, stored_outputs
from mor_cli.verification.cancellation import KEPT_PARTS_DIFFER, SHARED_TOLERANCE, count_difference
from mor_cli.verification.measures import Errors, raised_by_direct_solves

# The share of the error to which a replay on the stored matrices must be accurate.
_DECIDED = 1e-2


def causal_part(parts: PeriodicParts) -> Steps:
    """The stable part, with the instantaneous gain of the algebraic states added to D."""
    return Steps(step._replace(D=step.D + gain) for step, gain in zip(parts.stable, parts.noncausal.markov(0)))


def periodic_peak_gain(parts: PeriodicParts) -> float:
    steps = causal_part(parts)
    return (exact_peak(steps) if lift_is_quick(steps) else sampled_peak(steps, 24))[0].gain


def measure_periodic(full: PeriodicParts, reduced: PeriodicParts, verify: str) -> Errors:
    """Norms of the difference of the causal stable parts; the worst input is then replayed on both models."""
    if reason := _why_not_shared(full, reduced):
        return Errors(np.inf, unbounded_because=reason)
    error = causal_part(full).minus(causal_part(reduced))
    by_level_set = verify == "exact" or (verify == "auto" and lift_is_quick(error))
    peak, worst_input = (exact_peak if by_level_set else sampled_peak)(error)
    exact = by_level_set and not (full.convergence or reduced.convergence)

    multipliers, inputs = random_inputs(full.model, 1 if full.convergence else 3)
    multipliers = np.append(boundary_points(np.array([peak.frequency]), True), multipliers)
    inputs = np.concatenate([worst_input, inputs], axis=2)
    if not full.is_stable:
        multipliers[0] *= np.exp(1e-3j)  # the peak may lie on a kept multiplier
    (mine, my_noise), (theirs, their_noise) = (stored_outputs(parts, multipliers, inputs) for parts in (full, reduced))
    # A replay counts wherever the solves themselves are accurate enough to show it.
    replayed = run_norms(mine - theirs)
    decided = my_noise + their_noise <= _DECIDED * np.maximum(replayed, peak.gain)
    direct, hinf, warnings = float(replayed[decided].max(initial=0.0)), peak.gain, []
    if direct > hinf:
        warnings = [raised_by_direct_solves(hinf, direct)] if direct > 1.01 * hinf + full.discrepancy else []
        hinf, exact = direct, exact and direct <= (1 + _DECIDED) * hinf
    dc_error = float(lifted_gains(error, np.zeros(1), 40)[0][0]) if peak.frequency else peak.gain
    energies = [np.hypot(norm(step.C @ Z), norm(step.D)) for step, Z in zip(error, error.reach_factors)]
    return Errors(
        hinf=max(hinf, dc_error),
        exact=exact,
        peak_frequency=float(to_radians(peak.frequency, full.model.dt)) / len(error),
        h2=norm(np.array(energies)) / np.sqrt(len(error)),
        dc_gain=dc_error,
        direct_solves=int(np.isfinite(my_noise + their_noise).sum()),
        disagreement=max(0.0, direct - peak.gain),
        warnings=tuple(warnings),
    )


def _why_not_shared(full: PeriodicParts, reduced: PeriodicParts) -> str | None:
    if difference := count_difference(full.kept[0].order, reduced.kept[0].order):
        return difference
    if full.kept[0].order:
        multipliers, inputs = random_inputs(full.model, 4)
        multipliers *= [0.5, 0.8, 1.3, 2.0]
        (mine, my_noise), (theirs, their_noise) = (
            direct_outputs(PeriodicSystem(*zip(*parts.kept)), multipliers, inputs) for parts in (full, reduced)
        )
        scale = SHARED_TOLERANCE * run_norms(mine) + 1e-11 * run_norms(
            full.stable.respond(multipliers[-1:], inputs[..., -1:])
        )
        if not (np.all(run_norms(mine - theirs) <= scale) and np.isfinite(my_noise + their_noise).all()):
            return KEPT_PARTS_DIFFER
    size = max(float(values.max(initial=0.0)) for values in full.noncausal.values)
    for lead in range(1, max(full.index, reduced.index)):
        mine, theirs = (np.array(parts.noncausal.markov(lead)) for parts in (full, reduced))
        if norm(mine - theirs) > SHARED_TOLERANCE * size + max(*full.noncausal.noise, *reduced.noncausal.noise):
            return "the noncausal parts of the two models differ, so they do not cancel"
    return None
