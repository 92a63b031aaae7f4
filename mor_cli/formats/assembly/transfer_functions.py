"""Transfer functions in a file: the variables num and den, a filter's b and a, or what a reader found in an object."""

from typing import Any

import numpy as np

from mor_cli.formats.assembly.matrices import plainest
from mor_cli.formats.assembly.sample_time import sample_time_by_poles, stated_sample_time
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.notes import note
from mor_cli.formats.tree import TRANSFER_FUNCTION, Cells, resolved
from mor_cli.linalg.arrays import Array, dense
from mor_cli.models.systems import StateSpace
from mor_cli.models.transfer import from_polynomials, transfer_matrix
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError

# So many denominators, of so many coefficients, take a moment to solve.
_MOST_SOLVED, _LONGEST_SOLVED = 20, 200

# By row, the numerator and the denominator of each entry.
Pairs = list[list[tuple[Array, Array]]]


def transfer_model(variables: Variables, dt: float | None) -> StateSpace:
    """The model of num and den, which descend in powers of s or z as in MATLAB's tf, unless only 1/z is causal."""
    if TRANSFER_FUNCTION in variables.scope:
        return transfer_matrix(variables.scope[TRANSFER_FUNCTION], stated_sample_time(variables, dt) or 0.0)
    pairs = _pairs(variables, "num", "den")
    dt = sample_time_by_poles(lambda: _poles(pairs), variables, dt, ("num", "den"))
    excess = [len(np.trim_zeros(above, "f")) - len(np.trim_zeros(below, "f")) for row in pairs for above, below in row]
    if dt and max(excess) > 0:
        note("num and den are in powers of 1/z, since in powers of z the model would not be causal")
        pairs = _in_powers_of_z(pairs)
    elif dt and any(len(above) != len(below) for row in pairs for above, below in row):
        note("num and den descend in powers of z, as in MATLAB's tf; a filter's powers of 1/z go by the names b and a")
    return transfer_matrix([[from_polynomials(*pair) for pair in row] for row in pairs], dt)


def filter_model(variables: Variables, dt: float | None) -> StateSpace:
    """The model of b and a. They rise in powers of 1/z for a digital filter, and descend in s for an analog one."""
    pairs = _pairs(variables, "B", "A")
    ((numerator, denominator),) = pairs[0]
    time = stated_sample_time(variables, dt)
    # Filter design gives a digital filter at least as many b as a, and an analog one with poles this slow is rare.
    may_be_digital = len(numerator) >= len(denominator) and np.all(np.abs(_poles(pairs)) <= 1)
    if time is None and may_be_digital:
        raise InputError(
            "b and a may be those of a digital filter, and it states no sample time; give that with --dt T, or say "
            "--dt 0 if it is analog"
        )
    if time is None or not may_be_digital:
        time = sample_time_by_poles(lambda: _poles(pairs), variables, dt, "AB")
    note(f"b and a are the coefficients of a filter, in powers of {'1/z' if time else 's'}")
    return transfer_matrix([[from_polynomials(*(_in_powers_of_z(pairs) if time else pairs)[0][0])]], time)


def _pairs(variables: Variables, above: str, below: str) -> Pairs:
    numerators, denominators = (_polynomials(plainest(variables.get(role)), role) for role in (above, below))
    shape = len(numerators), len(numerators[0])
    if (len(denominators), len(denominators[0])) == (1, 1):
        denominators = [denominators[0] * shape[1]] * shape[0]
    if (len(denominators), len(denominators[0])) != shape:
        raise InputError(f"num holds {shape[0]}×{shape[1]} polynomials and den does not; give one den, or one for each")
    return [list(zip(*rows)) for rows in zip(numerators, denominators)]


def _poles(pairs: Pairs) -> Array:
    """The roots of a few of the denominators, which are enough to tell s from z."""
    denominators = [below for row in pairs for _, below in row if len(below) <= _LONGEST_SOLVED][:_MOST_SOLVED]
    return np.concatenate([[], *map(np.roots, denominators)])


def _in_powers_of_z(pairs: Pairs) -> Pairs:
    """The same ratios in falling powers of z, from rising powers of 1/z. Both sides get the same factor zᵏ."""

    def padded(polynomial: Array, other: Array) -> Array:
        return np.pad(polynomial, (0, max(0, len(other) - len(polynomial))))

    return [[(padded(above, below), padded(below, above)) for above, below in row] for row in pairs]


def _polynomials(value: Any, name: str) -> list[list[Array]]:
    """The polynomials by row. A matrix has one output in each row, and a cell array one entry for each channel."""
    if isinstance(value, Cells) and len(value.shape) == 2 and value:
        entries = [dense(as_matrix(resolved(entry), name)).ravel() for entry in value]
        return [entries[row :: value.shape[0]] for row in range(value.shape[0])]
    if isinstance(value, list) or np.ndim(value) > 2:
        raise InputError(
            f"{name} must be a vector, a matrix with a row for each output, or a cell array in a MAT 5 file"
        )
    matrix = dense(as_matrix(value, name))
    return [[matrix.ravel()]] if 1 in matrix.shape else [[row] for row in matrix]
