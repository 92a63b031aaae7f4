"""The errors between two periodic models: of their lifted difference, confirmed by replaying inputs on both."""

from dataclasses import replace

import numpy as np

from mor_cli.analysis.lifted import exact_peak, lift_is_quick, lifted_gains, sampled_peak
from mor_cli.analysis.peaks import WHOLE_AXIS, Band, to_radians
from mor_cli.judge.base import Judge, Question
from mor_cli.judge.cancellation import why_steps_not_shared
from mor_cli.judge.claims import NOT_COMPUTED, Basis, Claim, Errors, Use, disagreement_notice, relative_error
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array, norm
from mor_cli.models.steps import Steps
from mor_cli.poles.boundary import boundary_points
from mor_cli.response.periodic import random_inputs, run_norms
from mor_cli.tolerances import VISIBLE_EXCESS
from mor_cli.transfers.periodic import PeriodicParts


class PeriodicJudge(Judge):
    full: PeriodicParts

    def errors(self, reduced: PeriodicParts, question: Question) -> Errors:
        full = self.full
        basis = Basis.ITERATED if full.surrogate or reduced.surrogate else Basis.SOLVED
        if reason := why_steps_not_shared(full, reduced):
            return Errors.unbounded(reason, basis)
        error = full.causal.minus(reduced.causal)
        by_level_set = question.mode == "exact" or (question.mode != "sampled" and lift_is_quick(error))
        peak, worst_input = (exact_peak if by_level_set else sampled_peak)(error)
        dc_error = float(lifted_gains(error, np.zeros(1), 40)[0][0]) if peak.frequency else peak.gain
        energies = [np.hypot(norm(step.C @ Z), norm(step.D)) for step, Z in zip(error, error.reach_factors)]
        frequency = float(to_radians(peak.frequency, full.model.dt)) / len(error)
        is_exact = by_level_set and basis is Basis.SOLVED
        forecast = Errors(
            hinf=Claim(max(peak.gain, dc_error), Basis.FORECAST, frequency=frequency, is_exact=is_exact),
            h2=Claim(norm(np.array(energies)) / np.sqrt(len(error)), Basis.FORECAST),
            dc_gain=Claim(dc_error, Basis.FORECAST),
        )
        # The peak may lie on a kept multiplier.
        multiplier = boundary_points(np.array([peak.frequency]), True)[0] * (1 if full.is_stable else np.exp(1e-3j))
        return self._replayed(reduced, multiplier, worst_input, forecast, basis)

    def use(self, reduced: PeriodicParts, errors: Errors, goal: Goal) -> Use:
        """An output's gain is that of its rows of the lifted transfer function."""
        if errors.unbounded_because or self.full.model.outputs == 1:
            share = replace(errors.hinf, value=relative_error(errors.hinf.value, self.gain(WHOLE_AXIS)))
            return Use((share,) * self.full.model.outputs, {})
        found = zip(_gains_by_output(self.full.causal.minus(reduced.causal)), self.output_gains(WHOLE_AXIS))
        return Use(tuple(Claim(error / gain, Basis.FORECAST) if gain else NOT_COMPUTED for error, gain in found), {})

    def _output_gains(self, band: Band) -> Array:
        return _gains_by_output(self.full.causal)

    def _peak_gain(self, band: Band) -> float:
        steps = self.full.causal
        return (exact_peak(steps) if lift_is_quick(steps) else sampled_peak(steps, 24))[0].gain

    def _replayed(
        self, reduced: PeriodicParts, multiplier: complex, worst_input: Array, forecast: Errors, basis: Basis
    ) -> Errors:
        """The input that the forecast holds for the worst and a few random ones are run through the stored matrices."""
        model, hinf, expected = self.full.model, forecast.hinf, forecast.hinf.value
        multipliers, inputs = random_inputs(model, 1 if self.full.surrogate else 3)
        runs = np.append(multiplier, multipliers), np.concatenate([worst_input, inputs], axis=2)
        (mine, my_noise), (theirs, their_noise) = (each.response.outputs(*runs) for each in (self.full, reduced))
        replayed, noise = run_norms(mine - theirs), my_noise + their_noise
        solves = int(np.isfinite(noise).sum()) if basis is Basis.SOLVED else 0
        errors = replace(forecast, direct_solves=solves, rounding=float(np.nan_to_num(noise.min(), posinf=0)))
        is_accurate = noise <= VISIBLE_EXCESS * np.maximum(replayed, expected)
        worst = int(np.where(is_accurate, replayed, -1.0).argmax())
        stored = float(replayed[worst] * is_accurate[worst])
        if abs(stored - expected) <= VISIBLE_EXCESS * expected:
            hinf = replace(hinf, value=max(stored, expected), basis=basis, disagreement=max(0, stored - expected))
            return replace(errors, hinf=hinf, dc_gain=errors.dc_gain if hinf.frequency else errors.dc_gain.on(basis))
        if stored < expected and not is_accurate[0]:
            return replace(errors, hinf=replace(hinf, is_exact=False))
        frequency = float(np.angle(runs[0][worst])) / abs(model.dt) / model.period
        is_visible = max(stored, expected) > 1e3 * noise[is_accurate].max()
        return replace(
            errors,
            hinf=Claim(stored, basis, frequency=frequency, disagreement=abs(stored - expected)),
            dc_gain=replace(errors.dc_gain, value=min(errors.dc_gain.value, stored)),
            warnings=(disagreement_notice(expected, stored),) * bool(is_visible),
        )


def _gains_by_output(steps: Steps) -> Array:
    rows = (Steps(step._replace(C=step.C[[k]], D=step.D[[k]]) for step in steps) for k in range(len(steps[0].D)))
    return np.array([(exact_peak(row) if lift_is_quick(row) else sampled_peak(row, 12))[0].gain for row in rows])
