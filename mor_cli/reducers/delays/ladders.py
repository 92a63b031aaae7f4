"""Formulas that are the admittances of passive elements, as that of the skin effect is, and passive models of them."""

from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import dense
from mor_cli.models.base import with_labels
from mor_cli.models.formulas import Formula
from mor_cli.models.systems import StateSpace
from mor_cli.models.terms import LineMode, SystemWithTerms, Term, with_rational_terms
from mor_cli.reducers.delays.approximants import far_axis, rational_term, require_stable, samples_of
from mor_cli.response.energy import passive_by_energy
from mor_cli.response.peaks import Interval
from mor_cli.tolerances import NORM_ROUNDING

# So many real poles in a decade match a power of s to six digits. They go on for this factor beyond the samples.
_POLES_IN_A_DECADE, _BEYOND = 3, 100.0
# A ladder that is further than this share from its formula is not used.
_CLOSE = 1e-4


def with_ladders(model: SystemWithTerms, band: Interval) -> SystemWithTerms:
    """A circuit with a ladder for each formula, marked as passive. Where that cannot be shown, the model as it is."""
    lines = [term for term in model.terms if isinstance(term.factor, LineMode)]
    others = [term for term in model.terms if not isinstance(term.factor, LineMode)]
    if not (model.ports and others) or not all(isinstance(term.factor, Formula) for term in others):
        return model
    own = model.rational
    rest = with_rational_terms(own, [rational_term(term, band, band[1]) for term in lines]) if lines else own
    if not passive_by_energy(rest):
        return model
    ladders = [ladder for term in others if (ladder := _ladder(term, band))]
    if len(ladders) < len(others):
        return model
    ports = replace(model.ports, is_passive=True)
    return SystemWithTerms(with_labels(own, ports=ports), [*lines, *ladders])


def _ladder(term: Term, band: Interval) -> Term | None:
    """Y(s) ≈ d + Σ r/(s + p) + Σ q·s/(s + p) on a grid of poles p, by least squares with d, r, q ≥ 0.

    Those are a resistor, and RL and RC branches, side by side. None unless the term drives a current between the nodes
    whose voltage it senses, and its formula is positive real and matched.
    """
    from scipy.optimize import nnls

    driven, sensed = dense(term.left).ravel(), dense(term.right).ravel()
    gain = -float(driven @ sensed / (sensed @ sensed or 1.0))
    top = band[1]
    if not np.allclose(driven, -gain * sensed, rtol=NORM_ROUNDING, atol=0):
        return None
    on_the_axis = gain * term.factor(far_axis(top))
    if not np.all(on_the_axis.real >= -NORM_ROUNDING * np.abs(on_the_axis)):
        return None
    require_stable(term.factor, top)
    frequencies, values = samples_of(term.factor, band[0], top)
    points, values = 1j * frequencies[:, None], gain * values
    slowest, fastest = frequencies[frequencies > 0][0] / _BEYOND, top * _BEYOND
    poles = np.geomspace(slowest, fastest, int(_POLES_IN_A_DECADE * np.log10(fastest / slowest)) + 1)
    sizes = np.where(values != 0, np.abs(values), np.abs(values[values != 0]).min(initial=1.0))
    branches = np.hstack([np.ones(points.shape), 1 / (points + poles), points / (points + poles)]) / sizes[:, None]
    scales, wanted = np.linalg.norm(branches, axis=0), values / sizes
    stacked = np.vstack([branches.real, branches.imag]) / scales
    weights = nnls(stacked, np.append(wanted.real, wanted.imag), maxiter=100 * len(scales))[0] / scales
    if np.abs(branches @ weights - wanted).max() > _CLOSE:
        return None
    inductive, capacitive = np.split(weights[1:], 2)
    residues = inductive - capacitive * poles
    poles, residues = poles[residues != 0], residues[residues != 0]
    roots = np.sqrt(np.abs(residues))
    ladder = StateSpace(
        -np.diag(poles), roots[:, None], (np.sign(residues) * roots)[None], [[weights[0] + capacitive.sum()]]
    )
    return Term(ladder, -term.right.T, term.right)
