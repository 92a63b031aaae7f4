"""Modal truncation: the chosen poles stay exactly, and the others act only through their static gain."""

import numpy as np

from mor_cli.balancing.time_invariant import Balancing
from mor_cli.errors import UnusableOrder
from mor_cli.linalg.arrays import EPS, Array
from mor_cli.linalg.dense.schur import decouple
from mor_cli.methods.algorithm import Approximation, Mode, Task
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.poles.boundary import margins


def dominant_modes(balancing: Balancing, task: Task) -> Approximation:
    """Poles are ranked by the height ‖residue‖/|Re λ| of their peaks, those within the band first. O(n³).

    The kept part is an invariant subspace of the Schur form. The static correction restores the DC gain. For a band
    above zero it holds only the faster modes, whose response there is flat.
    """
    stable, band = balancing.parts.stable, task.goal.warped_band(balancing.parts.model.dt)
    with np.errstate(all="ignore"):  # the residues of a defective pole have no finite size
        heights = stable.modal_residues() / margins(stable.poles, stable.discrete)
    speeds = natural_frequencies(stable)
    # A 2×2 block of a real Schur form holds a conjugate pair, which is kept or dropped whole.
    follows = np.append(False, stable.system.A.diagonal(-1) != 0)[: stable.order]
    chosen = np.zeros(stable.order, bool)
    # So is a Jordan block. It has no modes, so it comes last.
    is_defective = _in_jordan_blocks(stable.T)
    for pole in np.lexsort((-heights, ~band.contains(speeds))):
        size = 2 if pole + 1 < stable.order and follows[pole + 1] else 1
        if not (follows[pole] or is_defective[pole]) and chosen.sum() + size <= task.order:
            chosen[pole : pole + size] = True
    if (chosen | is_defective).sum() <= task.order:
        chosen |= is_defective
    try:
        shares = np.nan_to_num(heights, posinf=0.0)
        shares = shares / max(1e-300, shares[chosen & ((stable.poles.imag >= 0) | (not stable.is_real))].sum())
        modes = list(map(Mode, stable.poles[chosen].tolist(), shares[chosen].tolist()))
        return _with_static_correction(balancing, chosen, band.low)._replace(modes=modes)
    except FloatingPointError:
        raise UnusableOrder(
            "the modes cannot be separated, since the model has a pole of high multiplicity; use --method bt"
        ) from None


def _in_jordan_blocks(T: Array) -> Array:
    """Mark the poles of triangular T that equal another, and are coupled to it by more than rounding."""
    coupling = np.abs(np.triu(T, 1))
    is_chained = np.abs(T.diagonal()[:, None] - T.diagonal()) < EPS * coupling
    is_chained &= coupling > np.sqrt(EPS) * np.abs(T.diagonal())
    return is_chained.any(axis=0) | is_chained.any(axis=1)


def _with_static_correction(balancing: Balancing, chosen: Array, lowest_speed: float) -> Approximation:
    stable = balancing.parts.stable
    system, bases = _invariant_part(stable, chosen)
    corrected = ~chosen & (natural_frequencies(stable) > lowest_speed)
    if not lowest_speed:
        constant = balancing.dc_gain - SchurModel(system.strictly_proper(), stable.discrete).dc_gain()
    else:
        constant = SchurModel(_invariant_part(stable, corrected)[0], stable.discrete).dc_gain()
    return Approximation(system._replace(D=constant), bases=bases)


def natural_frequencies(model: SchurModel) -> Array:
    """|λ| of each pole, as a warped frequency."""
    if not model.discrete:
        return np.abs(model.poles)
    speeds = np.abs(np.log(np.where(model.poles == 0, 1e-300, model.poles)))
    return np.tan(np.minimum(speeds, np.pi) / 2)


def _invariant_part(model: SchurModel, chosen: Array) -> tuple[Realization, tuple[Array, Array]]:
    block, W, V = decouple(model.system.A, np.eye(model.order), chosen)[0]
    return model.system.project(W, V)._replace(A=block), (W, V)
