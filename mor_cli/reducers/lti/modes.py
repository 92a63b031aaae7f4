"""Modal truncation: the chosen poles stay exactly, and the others act only through their static gain."""

import numpy as np

from mor_cli.linalg.arrays import EPS, Array
from mor_cli.linalg.schur import decouple
from mor_cli.models.realization import Realization
from mor_cli.reducers.lti.algorithm import Algorithm, Approximation, Mode, Task
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.response.poles import margins
from mor_cli.response.schur_model import SchurModel
from mor_cli.runtime.errors import UnusableOrder
from mor_cli.tolerances import TINY


def dominant_modes(balancing: Balancing, task: Task) -> Approximation:
    """Keep the poles with the highest peaks ‖residue‖/|Re λ|, and those within the band before all others. O(n³).

    The result is the invariant subspace of those poles in the Schur form, with a static correction for the others.
    """
    stable = balancing.parts.stable
    band = task.goal.warped_band(balancing.parts.model.dt)
    with np.errstate(all="ignore"):  # the residues of a defective pole have no finite size
        heights = stable.modal_residues() / margins(stable.poles, stable.discrete)
    ranking = np.lexsort((-heights, ~band.contains(natural_frequencies(stable))))
    chosen = _chosen_poles(stable, ranking, task.order)
    try:
        heights = np.nan_to_num(heights, posinf=0.0)
        # A conjugate pair makes one peak.
        counted = chosen & (stable.poles.imag >= 0) if stable.is_real else chosen
        shares = heights / max(TINY, heights[counted].sum())
        modes = list(map(Mode, stable.poles[chosen].tolist(), shares[chosen].tolist()))
        return _with_static_correction(balancing, chosen, band.low)._replace(modes=modes)
    except FloatingPointError:
        raise UnusableOrder(
            "the modes cannot be separated, since the model has a pole of high multiplicity; use --method bt"
        ) from None


def _chosen_poles(model: SchurModel, ranking: Array, order: int) -> Array:
    """A mask of at most `order` poles, taken in the order of `ranking` wherever they still fit.

    A conjugate pair is taken whole. Jordan blocks have no modes, so they come last, and only if all of them fit.
    """
    is_second_of_pair = np.append(False, model.system.A.diagonal(-1) != 0)[: model.order]
    is_defective = _in_jordan_blocks(model.T)
    chosen = np.zeros(model.order, bool)
    for pole in ranking:
        if is_second_of_pair[pole] or is_defective[pole]:
            continue
        size = 2 if pole + 1 < model.order and is_second_of_pair[pole + 1] else 1
        if chosen.sum() + size <= order:
            chosen[pole : pole + size] = True
    if (chosen | is_defective).sum() <= order:
        chosen |= is_defective
    return chosen


def _in_jordan_blocks(T: Array) -> Array:
    """Mark the poles of triangular T that equal another, and are coupled to it by more than rounding."""
    coupling = np.abs(np.triu(T, 1))
    is_chained = np.abs(T.diagonal()[:, None] - T.diagonal()) < EPS * coupling
    is_chained &= coupling > np.sqrt(EPS) * np.abs(T.diagonal())
    return is_chained.any(axis=0) | is_chained.any(axis=1)


def _with_static_correction(balancing: Balancing, chosen: Array, lowest_speed: float) -> Approximation:
    """The part with the chosen poles, with the DC gain of the dropped ones added to D.

    For a band that starts above zero, at `lowest_speed`, only the dropped poles above that count, since the response of
    the slower ones has fallen off in the band.
    """
    stable = balancing.parts.stable
    system, bases = _invariant_part(stable, chosen)
    if not lowest_speed:
        constant = balancing.dc_gain - SchurModel(system.strictly_proper(), stable.discrete).dc_gain()
    else:
        corrected = ~chosen & (natural_frequencies(stable) > lowest_speed)
        constant = SchurModel(_invariant_part(stable, corrected)[0], stable.discrete).dc_gain()
    return Approximation(system._replace(D=constant), bases=bases)


def natural_frequencies(model: SchurModel) -> Array:
    """The natural frequency of each pole as a warped frequency: |λ|, or tan(|log λ|/2) in discrete time."""
    if not model.discrete:
        return np.abs(model.poles)
    speeds = np.abs(np.log(np.where(model.poles == 0, TINY, model.poles)))
    return np.tan(np.minimum(speeds, np.pi) / 2)


def _invariant_part(model: SchurModel, chosen: Array) -> tuple[Realization, tuple[Array, Array]]:
    """The partial fractions of the chosen poles, with the model's D, and their bases W and V."""
    block, W, V = decouple(model.system.A, np.eye(model.order), chosen)[0]
    return model.system.project(W, V)._replace(A=block), (W, V)


MODAL_TRUNCATION = Algorithm(dominant_modes, bound=None)
