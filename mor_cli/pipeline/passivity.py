"""Making the result of any plan passive."""

from dataclasses import replace

import numpy as np

from mor_cli.analysis.norms import hinf_peaks
from mor_cli.analysis.peaks import band_sweep, to_warped
from mor_cli.errors import ReductionError, UnusableOrder
from mor_cli.judge.passivity import passivity
from mor_cli.kinds.plan import Candidate, Plan
from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.factorization import matching_storage
from mor_cli.methods.passivation import Metric, passivated, pulled_inside
from mor_cli.models.mechanical import Structure
from mor_cli.models.ports import is_scattering
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace, labelled_like, with_labels
from mor_cli.transfers.base import Transfer
from mor_cli.transfers.parts import Parts

# The algebraic test may find so many violations that the correction missed. The last ones are removed by scaling.
_CORRECTIONS, _SCALINGS = 3, 2
# A violation below this share of the gain is not worth a quadratic program.
_SLIGHT = 1e-7


def made_passive(plan: Plan, candidate: Candidate, transfer: Transfer) -> tuple[Candidate, Transfer]:
    """The candidate and its Transfer if the judge finds it passive, and else the nearest model that it does."""
    first, dt, suspects = transfer.parts, candidate.model.dt, []
    for attempt in range(_CORRECTIONS + _SCALINGS + 1):
        claim = passivity(parts := transfer.parts)
        if claim.value:
            break
        if claim.figure is None or np.isnan(claim.frequency):
            raise ReductionError(f"the result is {claim.text}, which no small correction mends; say --no-passive")
        suspects.append(to_warped(claim.frequency, dt))
        is_slight = attempt >= _CORRECTIONS or -claim.figure < _SLIGHT * parts.stable.rough_gain()
        excess, finite = -1.01 * claim.figure if is_slight else None, np.array(suspects)[np.isfinite(suspects)]
        transfer = plan.prepared.transfer_of(_corrected(plan, parts, finite, excess))
    else:
        raise UnusableOrder(f"the result is still {claim.text}; choose another order, or say --no-passive")
    if parts is first:
        return candidate, transfer
    change = hinf_peaks(first.stable.minus(parts.stable), True)[0].gain
    theorem = candidate.theorem._replace(correction=change, objective_bound=np.inf)
    variant = f"changed by {change:.2g} to be passive"
    return replace(candidate, model=parts.model, theorem=theorem, projection=None, variant=variant), transfer


def _corrected(plan: Plan, parts: Parts, suspects: Array, excess: float | None) -> StateSpace:
    """Only C and D change, so a structure stays one. With an `excess` the model is only scaled, or D raised."""
    model, scattering = parts.model, is_scattering(parts.model.ports)
    is_whole = parts.is_stable and not parts.infinite.index
    system = parts.stable.system
    if is_whole:
        A, E = dense(model.A), dense(matching_storage(model.E, model.A))
        system = Realization(np.linalg.solve(E, A), np.linalg.solve(E, model.B), model.C, model.D)
    system = system.to_continuous() if model.is_discrete else system
    if excess is None:
        system = passivated(system, scattering, _metric(plan, parts), suspects)
    else:
        system = pulled_inside(system, excess, scattering)
    system = system.to_discrete() if model.is_discrete else system
    if not is_whole:
        return parts.join(system)
    if isinstance(model, Structure):
        Cp, Cv = np.hsplit(system.C, 2)
        structure = Structure(model.mechanical._replace(Cp=Cp, Cv=Cv, D=system.D))
        kept = {name: getattr(model, name) for name in ("stores_second_order", "dof_names")}
        return with_labels(labelled_like(structure, model), **kept)
    return labelled_like(StateSpace(model.A, model.B, system.C, system.D, model.E, dt=model.dt), model)


def _metric(plan: Plan, parts: Parts) -> Metric:
    """The change counts at the data's frequencies, or over a sweep of the goal's band."""
    if (frequencies := plan.prepared.transfer.samples[0]).size:
        return Metric(frequencies)
    grid = band_sweep(parts.stable.warped_poles, plan.goal.warped_band(parts.model.dt), parts.model.is_real)
    return Metric(grid[np.isfinite(grid)])
