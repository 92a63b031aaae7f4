"""Bases that reduce a structure without leaving its second-order form. The structure has M = I, and is stable."""

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS
from mor_cli.balancing.weighted import weighted_factors
from mor_cli.errors import ReductionError
from mor_cli.goals.objectives import Objective, WeightedError
from mor_cli.linalg.arrays import Array, adjoint, dense, is_symmetric, row_norms
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import in_schur_form

Bases = dict[str, tuple[Array, Array]]


def balanced_bases(structure: Mechanical, objective: Objective | None) -> Bases:
    """The second-order balancings of Reis and Stykel, from the position and velocity blocks of the Gramians. O(n³).

    A symmetric structure gets only pairs with W = V, which keep it symmetric and definite, and so stable.
    """
    A, B, C, D, _ = structure.first_order()
    form, embed = in_schur_form(Realization(dense(A), B, C, D), False)
    factors = {"": (form.reach_factor, form.observe_factor)}
    if isinstance(objective, WeightedError):
        factors["weighted "] = weighted_factors(form, objective.weighting)
    is_definite, found = all(map(is_symmetric, structure[:3])), {}
    for prefix, (reach, observe) in factors.items():
        observe, reach = embed(observe, reach)
        (Zp, Zv), (Lp, Lv) = np.vsplit(reach, 2), np.vsplit(observe, 2)
        pairs = {
            "position": (Lp, Zp),
            "velocity": (Lv, Zv),
            "position-velocity": (Lv, Zp),
            "velocity-position": (Lp, Zv),
        }
        bases = {}
        for name, (L, Z) in pairs.items():
            U, _, Vh = np.linalg.svd(adjoint(L) @ Z, full_matrices=False)
            bases[name] = L @ U, Z @ adjoint(Vh)
        for name, (W, V) in bases.items():
            found[f"{prefix}{name}, one-sided"] = V, V
            if is_definite:
                found[f"{prefix}{name}, dual"] = W, W
                found[f"{prefix}{name}, both sides averaged"] = (_averaged(W, V),) * 2
            else:
                found[f"{prefix}{name}"] = (
                    bases["position-velocity" if name == "position-velocity" else "velocity"][0],
                    V,
                )
    return found | (modal_bases(structure, objective) if is_definite else {})


def modal_bases(structure: Mechanical, objective: Objective | None) -> Bases:
    """The undamped modes, ranked by the height of their peaks, those within the band first."""
    squares, V = np.linalg.eigh(structure.K) if is_symmetric(structure.K) else np.linalg.eig(structure.K)
    if np.iscomplexobj(squares) or squares.min(initial=1.0) <= 0:
        raise ReductionError("this structure's undamped modes are not all real vibrations; use --method bt")
    W, speeds = V if is_symmetric(structure.K) else adjoint(np.linalg.inv(V)), np.sqrt(squares)
    modal = structure.project(W, V)
    outputs = np.hypot(row_norms(modal.Cp.T), speeds * row_norms(modal.Cv.T))
    heights = row_norms(modal.B) * outputs / (speeds * np.minimum(np.abs(modal.damping.diagonal()), speeds) + 1e-300)
    band = objective.band if isinstance(objective, WeightedError) else WHOLE_AXIS
    ranking = np.lexsort((-heights, ~band.contains(speeds)))
    return {"undamped modes": (W[:, ranking], V[:, ranking])}


def _averaged(W: Array, V: Array) -> Array:
    """The bisector of each pair of columns."""
    W, V = (basis / np.maximum(row_norms(basis.T), 1e-300) for basis in (W, V))
    return W + V
