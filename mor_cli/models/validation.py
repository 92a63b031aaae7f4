"""Checking and converting the matrices that a model is made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, dense, identity_like, is_identity
from mor_cli.models.base import Delays, Model
from mor_cli.runtime.errors import InputError, TransposedMatrix
from mor_cli.runtime.resources import require_memory

# A delay that was computed as a time over Ts is whole to this share.
_WHOLE_SAMPLES = 1e-9
UNSTATED_PERIOD = -1.0
# A longer side is taken for a damaged header, before anything of that size is allocated.
MAX_DIMENSION = 50_000_000


def shape_text(matrix: Matrix) -> str:
    return "×".join(str(length) for length in matrix.shape)


def check_sides(name: str, shape: Sequence[int]) -> None:
    if not all(0 <= length <= MAX_DIMENSION for length in shape):
        raise InputError(f"{name} is declared as {'×'.join(map(str, shape))}; the limit is {MAX_DIMENSION:,} a side")


def as_matrix(value: Any, name: str) -> Matrix:
    """A private copy of `value` as a finite 2-D matrix of doubles, sparse if it came sparse."""
    if sparse.issparse(value):
        value = _checked_sparse(value, name)
        value.data = _doubles(value.data, name)
        value.sum_duplicates()
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; it must be a matrix") from None
    if array.ndim > 2:
        raise InputError(f"{name} is {shape_text(array)}; it must be a matrix")
    array = _doubles(np.atleast_2d(array), name)
    array.flags.writeable = False
    return array


def _checked_sparse(matrix: Any, name: str) -> Any:
    """A CSC copy. Compiled routines trust sparse indices, so they are checked before any conversion."""
    if matrix.ndim == 1:
        matrix = matrix.reshape((1, -1))
    check_sides(name, matrix.shape)
    try:
        if hasattr(matrix, "indptr"):
            if np.any(np.diff(matrix.indptr) < 0):
                raise ValueError("index pointers must not decrease")
            matrix.check_format(full_check=True)
        elif matrix.format == "coo":
            matrix = sparse.coo_array((matrix.data, (matrix.row, matrix.col)), shape=matrix.shape)
    except ValueError as problem:
        raise InputError(f"the sparse matrix {name} has damaged indices ({problem}); save it again") from None
    if matrix.format == "coo":
        matrix.data = _doubles(matrix.data, name)  # duplicates are about to be summed, and integers could wrap
    return sparse.csc_array(matrix, copy=True)


def _doubles(array: Array, name: str) -> Array:
    """The array as finite doubles, which are complex only if an entry has an imaginary part."""
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} is not numeric; name the right variable with --var {name.split('_')[0]}=NAME")
    # Each entry takes a double, and a byte in the test for NaN.
    require_memory(9 * array.size, f"holding {name}", "store it as a sparse matrix", InputError)
    is_complex = array.dtype.kind == "c" and bool(np.any(array.imag))
    with np.errstate(all="ignore"):
        copy = None if _is_frozen(array) else True
        doubles = np.array(array if is_complex else array.real, dtype=complex if is_complex else float, copy=copy)
        if array.dtype.kind in "iu" and array.itemsize == 8 and np.any(doubles.astype(array.dtype) != array):
            raise InputError(f"{name} holds integers too large for double precision; rescale the model")
    if not np.isfinite(doubles).all():
        kind = "NaN" if np.isnan(doubles).any() else "Inf"
        where = np.argwhere(~np.isfinite(doubles))[0] + 1
        place = f" at row {where[0]}, column {where[1]} (counting from 1)" if doubles.ndim == 2 else ""
        raise InputError(f"{name} holds {kind}{place}; every entry must be finite, so check the export")
    return doubles


def _is_frozen(array: Array) -> bool:
    """Whether it fills memory that nobody can write to, and so needs no copy."""
    owner = array if array.base is None else array.base
    return isinstance(owner, np.ndarray) and owner.flags.owndata and not owner.flags.writeable and array.flags.forc


def _dense_matrix(value: Any, name: str) -> Array:
    matrix = as_matrix(value, name)
    if not sparse.issparse(matrix):
        return matrix
    needed = 16 * matrix.shape[0] * matrix.shape[1]
    require_memory(needed, f"{name} ({shape_text(matrix)})", "use fewer inputs and outputs", InputError)
    return as_matrix(matrix.toarray(), name)


def checked_ports(A: Matrix, B: Any, C: Any, D: Any, step: str) -> tuple[Array, Array, Array]:
    """B, C and D as dense matrices that fit A. Vectors and scalars take the one shape that fits."""
    rows, states = A.shape
    name_B, name_C, name_D = f"B{step}", f"C{step}", f"D{step}"
    is_flat_B, is_flat_C, is_flat_D = (getattr(value, "ndim", None) == 1 or _is_flat_list(value) for value in (B, C, D))
    B, C = _dense_matrix(B, name_B), _dense_matrix(C, name_C)
    if is_flat_B and B.shape[1] == rows:
        B = B.T
    if is_flat_C and states == 1:
        C = C.T
    for name, matrix, axis, needed in ((name_B, B, 0, rows), (name_C, C, 1, states)):
        if matrix.shape[axis] != needed:
            transposed = matrix.shape[1 - axis] == needed
            raise (TransposedMatrix if transposed else InputError)(
                f"{name} is {shape_text(matrix)} but A{step} is {shape_text(A)}, so {name} needs {needed} "
                f"{('rows', 'columns')[axis]}; "
                + ("it looks transposed: store its transpose" if transposed else "check that they belong together")
            )
    shape = (C.shape[0], B.shape[1])
    if 0 in shape:
        raise InputError(
            f"{name_B} is {shape_text(B)} and {name_C} is {shape_text(C)}; a model needs an input and an output"
        )
    require_memory(16 * shape[0] * shape[1], name_D, "use fewer inputs and outputs", InputError)
    D = as_matrix(0.0 if D is None else D, name_D)
    if 0 in D.shape or (D.shape == (1, 1) and D[0, 0] == 0):
        D = np.zeros(shape)
    elif is_flat_D and D.shape == shape[::-1] and 1 in shape:
        D = D.T
    if D.shape != shape:
        raise InputError(
            f"{name_D} is {shape_text(D)} but {name_B} and {name_C} need it to be "
            f"{shape[0]}×{shape[1]}; if it is not a feedthrough, ignore it with --var D=0"
        )
    return B, C, _dense_matrix(D, name_D)


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(np.isscalar(entry) for entry in value)


def checked_chain(A: Sequence[Matrix], E: Sequence[Any] | None) -> tuple[Matrix, ...] | None:
    """The E[k], once each is known to join the equations of step k to the states of step k + 1."""
    steps = []
    for k, matrix in enumerate(A):
        following = (k + 1) % len(A)
        needed = (matrix.shape[0], A[following].shape[1])
        context = f"step {k}: A_{k} is {shape_text(matrix)} and A_{following} is {shape_text(A[following])}"
        if E is None or E[k] is None:
            if needed[0] != needed[1]:
                raise InputError(f"{context}; with no E_{k}, A_{following} needs as many columns as A_{k} has rows")
            steps.append(identity_like(matrix))
            continue
        steps.append(as_matrix(E[k], f"E_{k}"))
        if steps[k].shape != needed:
            raise InputError(f"{context}, so E_{k} must be {needed[0]}×{needed[1]}, not {shape_text(steps[k])}")
    equations, states = (sum(matrix.shape[axis] for matrix in A) for axis in (0, 1))
    if equations != states:
        raise InputError(f"over one period the A_k have {equations} rows and {states} columns; these must be equal")
    return None if all(is_identity(matrix) for matrix in steps) else tuple(steps)


def checked_sample_time(dt: Any) -> float:
    """As in python-control, True is discrete time with no stated period. None is continuous time."""
    if dt is True or dt is np.True_:
        return UNSTATED_PERIOD
    if dt is None:
        return 0.0
    if isinstance(dt, str) or not (np.isfinite(dt) and (dt >= 0 or dt == UNSTATED_PERIOD)):
        raise InputError(f"the sample time is {dt}; it must be positive, 0 (continuous) or -1 (discrete, unstated)")
    return float(dt)


def checked_names(D: Array, input_names: Sequence[str], output_names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    for side, names, count in (("input", input_names, D.shape[1]), ("output", output_names, D.shape[0])):
        if len(names) not in (0, count):
            raise InputError(f"there are {len(names)} {side} names for {count} {side}s; give one for each, or none")
    return {"input_names": tuple(map(str, input_names)), "output_names": tuple(map(str, output_names))}


def checked_samples(frequencies: Any, values: Any) -> tuple[Array, Array]:
    """Rising frequencies, and a stack of matrices with frequency first.

    They may be given in any order, and with frequency last. A frequency that was measured twice gets the mean.
    """
    frequencies, values = np.ravel(frequencies), np.asarray(values)
    count = len(frequencies)
    are_numbers = frequencies.dtype.kind in "iuf" and values.dtype.kind in "iufc"
    if not are_numbers or not values.size or values.ndim > 3:
        raise InputError("a response needs real frequencies, and a number or a matrix of numbers at each")
    if count not in values.shape[:1] + values.shape[-1:]:
        raise InputError(f"there are {count} frequencies, but the response has the shape {values.shape}; give one each")
    if len(values) != count:
        values = np.moveaxis(values, -1, 0)
    values = np.array(values.reshape(*values.shape, *(1,) * (3 - values.ndim)), complex)
    if fault := first_bad_sample(frequencies, values):
        raise InputError(f"sample {fault[0] + 1} {fault[1]}")
    from mor_cli.models.runs import averaged

    return averaged(frequencies.astype(float), values)


def first_bad_sample(frequencies: Array, values: Array) -> tuple[int, str] | None:
    """The position of the first sample that cannot be used, and what is wrong with it; None if all can."""
    is_finite = np.isfinite(frequencies) & np.isfinite(values).reshape(len(values), -1).all(axis=1)
    for is_bad, fault in (
        (~is_finite, "holds NaN or an infinite value; delete that sample, or measure it again"),
        (frequencies < 0, "has a negative frequency; give only those from 0 up"),
    ):
        if is_bad.any():
            return int(is_bad.argmax()), fault
    from mor_cli.models.runs import start_of_another_run

    if (start := start_of_another_run(frequencies.astype(float), values)) is not None:
        return start, "comes back to earlier frequencies with other values, as a second run does; keep one run"
    return None if frequencies.any() else (0, "is the only one, at frequency 0; give the response at more frequencies")


def checked_references(references: Any, count: int) -> tuple[float, ...]:
    """The reference resistance of each of `count` ports, if any are given. A single one serves all ports."""
    ohms = np.ravel(references)
    if not ohms.size:
        return ()
    are_resistances = ohms.dtype.kind in "iuf" and np.all((ohms > 0) & (ohms < np.inf))
    if not are_resistances or ohms.size not in (1, count):
        raise InputError(f"the reference impedances must be positive resistances; give one, or {count}")
    return tuple(np.resize(ohms, count).astype(float).tolist())


def first_bad_instant(times: Array, values: Array) -> tuple[int, str] | None:
    """The position of the first sample that no waveform can have, and what is wrong with it. None if all are good."""
    if not len(times):
        return 0, "is missing; give at least two times"
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        is_finite = np.isfinite(times) & np.isfinite(values).reshape(len(times), -1).all(axis=1)
        return int(is_finite.argmin()), "holds NaN or an infinite value; delete it, or give a number"
    if (is_earlier := np.diff(times) < 0).any():
        position = int(is_earlier.argmax()) + 1
        return position, "has an earlier time than the one before it; sort the rows, or keep one run"
    return None if times[-1] > times[0] else (0, "has the only time; give at least two")


def checked_delays(model: Model, inputs: Any, outputs: Any) -> Delays | None:
    """The delays of a model's two sides. Each is given as None, as one number, or as one for each signal."""
    sides = []
    for role, given, count in (("InputDelay", inputs, model.inputs), ("OutputDelay", outputs, model.outputs)):
        times = checked_times(0.0 if given is None else given, role, model.is_discrete)
        if times.size not in (1, count):
            raise InputError(f"{role} has {times.size} entries for {count} signals; give one, or one for each")
        sides.append(np.resize(times, count))
    return Delays(*sides).unless_zero()


def checked_times(given: Any, role: str, is_discrete: bool) -> Array:
    """Delays as a flat array. In discrete time they are whole numbers."""
    times = dense(as_matrix(given, role)).ravel()
    if np.iscomplexobj(times) or np.any(times < 0):
        raise InputError(f"{role} must be real and not negative; correct it, or ignore it with --var {role}=0")
    if is_discrete and not np.allclose(times, times.round(), rtol=_WHOLE_SAMPLES, atol=0):
        raise InputError(f"{role} counts the samples of a discrete model, so it must be whole; divide a time by Ts")
    return times.round() if is_discrete else times
