"""How much a reduced controller changes its loops: to first order, which steers a reduction, and exactly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.cancellation import why_not_shared
from mor_cli.judge.channels import row_sizes
from mor_cli.judge.claims import Basis, Certificate, Claim, Errors, Figure, LoopVerdict
from mor_cli.judge.confirm import Expected, Solves
from mor_cli.judge.goal import Goal
from mor_cli.judge.loops import Design, Loop, loops_of, stabilized, whole_system
from mor_cli.judge.time_invariant import SplitJudge
from mor_cli.judge.weighting import WeightedError, Weighting
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.feedback import closed_loop
from mor_cli.response.norms import exact_is_quick, hinf_peaks
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.peaks import sweep_frequencies, to_radians
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.splitting import split_dense
from mor_cli.tolerances import CANCELLATION, PEAK_ACCURACY, VISIBLE_EXCESS


class ClosedLoopError(WeightedError):
    """The change of the sensitivity S = (I − P K)⁻¹, where K holds the sign of the feedback. The worst plant counts.

    With Δ = K_r − K, that change is exactly (I − S P Δ)⁻¹ S P Δ S. The objective is its first order, S P Δ S, which is
    a weighted error that Gramians can aim at. The limits of a user apply to the exact `loop_change`.
    """

    design: Design

    def __init__(self, full: Parts, goal: Goal) -> None:
        self._given = loops_of(goal, full.model.is_discrete)
        self.design = stabilized(self._given, whole_system(full))
        weightings = [Weighting(full, goal, loop) for loop in self.design.loops]
        super().__init__("closed-loop", full, weightings)
        self._weighting_of = dict(zip(self.design.loops, weightings))

    def accepts(self, reduced: Parts) -> bool:
        return all(loop.is_stable(whole_system(reduced)) for loop in self.design.loops)

    def omissions(self, errors: Errors) -> list[str]:
        return self.design.omissions

    def loop_verdicts(self, reduced: Parts) -> tuple[LoopVerdict, ...]:
        """The first order is known only if the two controllers share their unstable and marginal parts."""
        verdicts = {loop: LoopVerdict(loop.name, False) for loop in self._given}
        difference = None if why_not_shared(self.full, reduced) else self.full.stable.minus(reduced.stable)
        for loop, weighting in self._weighting_of.items():
            first_order = hinf_peaks(weighting.cascade(difference), False)[0].gain if difference else np.nan
            is_stable = loop.is_stable(whole_system(reduced))
            exact = (
                hinf_peaks(self._change(loop, reduced, self._sizes(loop, is_even=False)), False)[0].gain
                if is_stable
                else np.inf
            )
            verdicts[loop] = LoopVerdict(loop.name, True, is_stable, first_order, exact)
        return tuple(verdicts.values())

    def loop_change(self, reduced: Parts, verdicts: Sequence[LoopVerdict]) -> Figure:
        """‖S − S_r‖∞ in the worst loop, by the level-set method, and confirmed on the two stored controllers."""
        changes = {loop: verdict.closed_loop for loop, verdict in zip(self._given, verdicts)}
        loop = max(self.design.loops, key=changes.__getitem__)
        if np.isinf(changes[loop]):
            return Claim(np.inf, confirm.confirmed_basis(True), is_exact=True, text=f"the loop with {loop.name}")
        return self._confirmed_change(loop, reduced, self._sizes(loop, is_even=False))

    def _confirmed_change(self, loop: Loop, reduced: Parts, sizes: Array) -> Figure:
        change, weighting = self._change(loop, reduced, sizes), self._weighting_of[loop]
        is_exact = exact_is_quick(change) and not (self.full.surrogate or reduced.surrogate)
        peak = hinf_peaks(change, is_exact)[0]

        def from_values(full: Array, own: Array, frequencies: Array) -> Array:
            moved = weighting.output.response(frequencies) @ (loop.sign * (own - full))
            identity = np.eye(moved.shape[1])
            exact = np.linalg.solve(identity - moved, moved @ weighting.input.response(frequencies))
            return largest_singular_values(exact * sizes / sizes[:, None])

        # Beside a pole of the controller, its values have too few digits for their difference.
        is_clear = np.isfinite(self.full.forecast(np.array([peak.frequency]))[1]).all()
        places = np.array([peak.frequency] if is_clear else [])
        solves = Solves.on_axis(self.full, reduced, PEAK_ACCURACY * self.full.stable.rough_gain(), places)
        found = confirm.peak(solves, Expected(*peak, is_exact=is_exact), from_values, from_below=True)
        frequency = float(to_radians(found.place, self.full.model.dt))
        return Claim(
            found.height, found.basis, frequency=frequency, is_exact=found.is_exact, text=f"the loop with {loop.name}"
        )

    def shares(self, reduced: Parts, certificate: Certificate) -> list[Figure]:
        """The change of each loop, with its signals scaled to like sizes, and the share in each generalized plant."""
        if np.isinf(certificate.closed_loop.value):
            return [certificate.closed_loop]
        found = []
        changes = {loop: verdict.closed_loop for loop, verdict in zip(self._given, certificate.loops)}
        for loop in self.design.loops:
            sizes = self._sizes(loop, is_even=True)
            is_uneven = not np.array_equal(sizes, self._sizes(loop, is_even=False))
            if is_uneven:
                found.append(self._confirmed_change(loop, reduced, sizes))
            if not (is_uneven and _shows_its_units(self._weighting_of[loop])):
                is_worst = changes[loop] >= (1 - VISIBLE_EXCESS) * certificate.closed_loop.value
                forecast = Claim(changes[loop], Basis.FORECAST, text=f"the loop with {loop.name}")
                found.append(certificate.closed_loop if is_worst else forecast)
            if loop.generalized:
                full, own = (_around(loop, each) for each in (self.full, reduced))
                unconfirmed = Certificate(errors=Errors(Claim(np.nan, Basis.FORECAST)))
                share = SplitJudge(full).accuracy(own, unconfirmed, Goal())
                found.append(replace(share, text=f"{share.text} of the closed loop with {loop.name}"))
        return found

    def _change(self, loop: Loop, reduced: Parts, sizes: Array) -> SchurModel:
        """S − S_r, where each input of the controller is counted in multiples of its size."""
        sensitivity = closed_loop(loop.plant, whole_system(reduced), loop.sign)[1]
        own = SchurModel.of(sensitivity, loop.discrete, rescale=True)
        A, B, C, D = self._weighting_of[loop].input.minus(own).system
        return SchurModel(Realization(A, B * sizes, C / sizes[:, None], D * sizes / sizes[:, None]), loop.discrete)

    def _sizes(self, loop: Loop, is_even: bool) -> Array:
        """A size for each input of the controller, since the entries of S between them depend on their units.

        A reference has the size that moves the measurements by about theirs. Those have 1, or if they are to be even,
        the size with which they follow a disturbance of the plant. Sizes within a factor of ten are left as they are.
        """
        weighting = self._weighting_of[loop]
        sizes = np.ones(len(loop.plant.D))
        if len(sizes) == 1:
            return sizes
        grid = np.unique(sweep_frequencies(weighting.input.warped_poles, True))
        disturbed = row_sizes(weighting.output.response(grid)).max(axis=0)
        is_reference = ~(loop.plant.C.any(axis=1) | loop.plant.D.any(axis=1))
        if is_even and disturbed.any():
            sizes = _if_far_from_one(np.where(is_reference, 0, disturbed / disturbed.max()))
        if is_reference.any() and not is_reference.all():
            following = weighting.input.response(grid)[:, ~is_reference] / sizes[~is_reference, None]
            sizes[is_reference] = 1 / _if_far_from_one(row_sizes(following.swapaxes(1, 2)).max(axis=0))[is_reference]
        return sizes


def _around(loop: Loop, controller: Parts) -> Parts:
    """The generalized plant from its other inputs to its other outputs, with the controller around its first ones."""
    plant = loop.generalized
    assert plant is not None
    A, B, C, D = whole_system(controller)
    driven, measured = D.shape
    more_rows, more_columns = (0, plant.inputs - driven), (0, plant.outputs - measured)
    padded = Realization(
        A, np.pad(B, ((0, 0), more_columns)), np.pad(C, (more_rows, (0, 0))), np.pad(D, (more_rows, more_columns))
    )
    A, B, C, D = closed_loop(whole_system(split_dense(plant, Boundary()), "--plant"), padded, loop.sign)[0]
    names = {"input_names": plant.input_names[driven:], "output_names": plant.output_names[measured:]}
    return split_dense(
        StateSpace(A, B[:, driven:], C[measured:], D[measured:, driven:], dt=plant.dt, **names), Boundary()
    )


def _if_far_from_one(ratios: Array) -> Array:
    """Each ratio if it is a factor of ten or more from 1, and else 1. A ratio of zero is 1 too."""
    return np.where((ratios > 0) & ((ratios <= 0.1) | (ratios >= 10)), ratios, 1.0)


def _shows_its_units(weighting: Weighting) -> bool:
    """Whether each measurement is coupled to another in both directions, by a product that no unit changes.

    Without that, an actuator in other units looks just like a sensor in other units, and both readings must hold.
    """
    sensitivity = weighting.input
    peaks = np.abs(sensitivity.response(sweep_frequencies(sensitivity.warped_poles, True))).max(axis=0)
    couplings = peaks * peaks.T * (1 - np.eye(len(peaks)))
    return bool(np.all(couplings.max(axis=1) > CANCELLATION))
