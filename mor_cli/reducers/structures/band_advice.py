"""Asking for a band where only the user can know it, with a value from the model's own modes."""

import math
from contextlib import suppress

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.linalg.factorization import matching_storage
from mor_cli.linalg.free_modes import count_soft, ritz_modes
from mor_cli.models.mechanical import NoGramians, mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.errors import ReductionError

# The band that is proposed holds up to so many flexible modes, and at least half as many.
_PROPOSED_MODES = 10
_PREFIXES = ("", "k", "M", "G")


def band_advice(model: StateSpace, reason: NoGramians) -> str:
    """The sentence of a refusal. It costs one factorization."""
    advice = f"the model has {reason.value}, so say which frequencies matter, as in --band 0:{_proposal(model)}"
    if reason is NoGramians.UNDAMPED and mechanical_form(model):
        advice += "; or add damping with --rayleigh ALPHA,BETA or --modal-damping ZETA"
    return advice


def _proposal(model: StateSpace) -> str:
    """The top of a band, in the widest gap after about ten modes, or after half the modes of a small model."""
    speeds = np.zeros(0)
    with suppress(ReductionError, np.linalg.LinAlgError):  # it has no normal modes
        speeds = _flexible_speeds(model)
    if not speeds.size:
        return "HIGHEST"
    most = min(_PROPOSED_MODES, math.ceil(len(speeds) / 2))
    speeds = np.append(speeds, 2 * speeds[-1])
    count = max(range(math.ceil(most / 2), most + 1), key=lambda count: speeds[count] / speeds[count - 1])
    top = math.sqrt(speeds[count - 1] * speeds[count])
    text = _in_hertz(top) if model.time_unit in ("", "seconds") else f"{float(f'{top:.2g}'):g}"
    return f"{text}, which holds its lowest {'mode' if count == 1 else f'{count} modes'}"


def _flexible_speeds(model: StateSpace) -> Array:
    """The lowest natural frequencies above zero, in radians. Those of a lossless first-order model are estimates.

    Its equation E x' = A x, with a skew A, gives E x'' + Aᴴ E⁻¹ A x = 0, which has each frequency twice. The diagonal
    of E stands for it in the inverse.
    """
    if structure := mechanical_form(model):
        M, K = structure.M, structure.stiffness
    else:
        M = matching_storage(model.E, model.A)
        stores = np.abs(M.diagonal())
        K = adjoint(model.A) @ (sparse.diags_array(1 / np.where(stores > 0, stores, np.inf)) @ model.A)
    M, K = ((matrix + adjoint(matrix)).real / 2 for matrix in (M, K))
    if not M.diagonal().any():
        return np.zeros(0)
    squares, shapes = ritz_modes(M, K)
    squares = squares[count_soft(K, squares, shapes) :]
    speeds = np.sqrt(squares[squares > 0])
    return speeds if structure else speeds[::2]


def _in_hertz(speed: float) -> str:
    """A speed in rad/s, to two digits."""
    hertz = float(f"{speed / (2 * math.pi):.2g}")
    thousands = int(np.clip(math.log10(hertz) // 3, 0, len(_PREFIXES) - 1))
    return f"{hertz / 1000**thousands:g}{_PREFIXES[thousands]}Hz"
