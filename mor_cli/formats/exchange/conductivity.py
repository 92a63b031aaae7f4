"""A transient heat solver stores K + C/Δt in place of the conductivity K, where C is the heat capacity.

Conduction only passes heat on, so a row of K sums to zero unless its node has a film or a held neighbour. The sums of
the stored rows therefore show 1/Δt. A thin plate with a film on its faces shows a rate too, and that one belongs to
the model.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Matrix
from mor_cli.linalg.sparse.inertia import is_semidefinite
from mor_cli.runtime.errors import InputError

# Rows agree on a rate to this, given the fourteen digits of the files.
_SAME_RATE = 1e-6
# A row that sums to less than this share of its entries loses no heat.
_NO_LOSS = 1e-12
# At least this share of the rows lies away from the boundary.
_INNER_ROWS = 0.25
# A time step is typed with few digits. The time constant of a film comes from four data, and has more.
_TYPED_DIGITS = 2
# Where C/Δt is this many times K, fewer than six digits of K are left.
_SWAMPED = 1e8


def conductivity(
    stored: Matrix, capacity: Matrix, answers: Sequence[str], name: str, step: float | None = None
) -> Matrix:
    """The conductivity K in the `stored` matrix K + C/Δt, where C is the `capacity`.

    The answers of --read-as decide first, then the time `step` if that is known, and else the sums of the rows. It
    costs up to three tests for a semidefinite matrix.
    """
    stored, capacity = sparse.csr_array(stored), sparse.csr_array(capacity)
    if "separate" in answers:
        return stored
    if step is not None:
        _require_same_step(stored, capacity, step, name)
        return _without_step(stored, capacity, step, name)
    if _lossless_rows(stored, stored).mean() > _INNER_ROWS:
        return stored
    rate = _common_rate(stored, capacity)
    if rate is None:
        raise InputError(
            f"a transient solver adds the heat capacity over its step to {name}, and the rows show no time step; "
            "export it from a steady state or with a step such as 1e12, and say --read-as separate"
        )
    has_other_loss = not _lossless_rows(stored - rate * capacity, stored).all()
    if not ("transient" in answers or (_is_typed(1 / rate) and has_other_loss)):
        raise InputError(
            f"by {name}, most nodes lose heat with a time constant of {1 / rate:.6g}. That is the solver's time step "
            "(--read-as transient), or a film that covers a thin body (--read-as separate). Say which"
        )
    return _without_step(stored, capacity, 1 / rate, name)


def _require_same_step(stored: Matrix, capacity: Matrix, step: float, name: str) -> None:
    """The deck may have been edited since it was run."""
    if step <= 0 or _lossless_rows(stored - capacity / step, stored).any():
        return
    rate = _common_rate(stored, capacity)
    if rate and _is_typed(1 / rate) and not np.isclose(rate * step, 1):
        raise InputError(
            f"the rows of {name} show a time step of {1 / rate:.6g}, and its deck says {step:g}; run the deck again, "
            "or say --read-as separate if that is the time constant of a film"
        )


def _is_typed(step: float) -> bool:
    """Whether the step has as few digits as one that somebody typed."""
    return bool(np.isclose(step, float(f"{step:.{_TYPED_DIGITS}g}"), rtol=_SAME_RATE, atol=0))


def _lossless_rows(matrix: Matrix, stored: Matrix) -> np.ndarray:
    """Whether each row of the matrix sums to zero, to the rounding of the `stored` entries."""
    return np.abs(matrix.sum(axis=1)) < _NO_LOSS * abs(stored).sum(axis=1)


def _common_rate(stored: Matrix, capacity: Matrix) -> float | None:
    """The ratio of the row sums of the two matrices that many rows agree on, if any does. It would be 1/Δt.

    Rows beside a boundary can agree on another rate, but taking that out would leave K indefinite.
    """
    rates = stored.sum(axis=1) / capacity.sum(axis=1)
    for rate in np.quantile(rates, [0.5, _INNER_ROWS / 2], method="lower"):
        agreeing = np.count_nonzero(np.abs(rates - rate) < _SAME_RATE * rate)
        if agreeing > max(1, _INNER_ROWS * len(rates)) and _can_hold(stored, capacity, rate):
            return float(rate)
    return None


def _can_hold(stored: Matrix, capacity: Matrix, rate: float) -> bool:
    """Whether the stored matrix stays semidefinite without the capacity times this rate."""
    return is_semidefinite(stored - (1 - _SAME_RATE) * rate * capacity)


def _without_step(stored: Matrix, capacity: Matrix, step: float, name: str) -> Matrix:
    """The conductivity K, from the matrix K + capacity/step that a transient solver stores."""
    if step > 0 and np.all(capacity.diagonal() / step < np.finfo(float).eps * stored.diagonal()):
        return stored
    if not (step > 0 and _can_hold(stored, capacity, 1 / step)):
        raise InputError(f"{name} cannot come from a time step of {step:g}, as its deck says; run the deck again")
    added = capacity / step
    matrix = stored - added
    if np.any(added.diagonal() > _SWAMPED * matrix.diagonal()):
        raise InputError(
            f"a time step of {step:g} is so short that the heat capacity swamps the conductivity in {name}; export it "
            "with a long step, such as 1e12"
        )
    note(f"{name} holds the heat capacity over the time step of {step:.6g}; that was taken out of the conductivity")
    # The digits that are lost must not become a leak of heat, or a source.
    leaks = np.where(_lossless_rows(matrix, stored), matrix.sum(axis=1), 0.0)
    return matrix - sparse.diags_array(leaks)
