"""The two immutable model types. Shapes and values are validated once, here."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.linalg.arrays import Array, Matrix, identity_like, is_identity
from mor_cli.resources import require_memory

UNSTATED_PERIOD = -1.0
MAX_DIMENSION = 50_000_000


@dataclass(frozen=True)
class Source:
    """Where a loaded model came from, and what had to be assumed to read it."""

    path: str
    format: str
    sha256: str
    variable: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    # The options it was read with.
    dt: float | None = None
    var: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, init=False)
class StateSpace:
    """E x' = A x + B u, y = C x + D u, where x' is dx/dt if `dt` is 0 and x[k+1] otherwise.

    A and E may be SciPy sparse matrices. E is None where it is the identity, and may be singular.
    `dt` is the sample time, or -1 for discrete time with no stated period.
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None
    dt: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    source: Source | None = None

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        *,
        dt: float = 0.0,
        input_names: Sequence[str] = (),
        output_names: Sequence[str] = (),
    ) -> None:
        A = as_matrix(A, "A")
        if A.shape[0] != A.shape[1]:
            raise InputError(
                f"A is {shape_text(A)} but must be square; name the state matrix with --var A=NAME"
            )
        B, C, D = _ports(A, B, C, D, "")
        if E is not None:
            E = as_matrix(E, "E")
            if E.shape != A.shape:
                raise InputError(
                    f"E is {shape_text(E)} but A is {shape_text(A)}; they must match "
                    "(if E is not part of the model, ignore it with --var E=1)"
                )
            E = None if is_identity(E) else E
        vars(self).update(
            A=A, B=B, C=C, D=D, E=E, dt=_sample_time(dt), **_names(D, input_names, output_names)
        )

    @property
    def order(self) -> int:
        return int(self.A.shape[0])

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @property
    def outputs(self) -> int:
        return int(self.C.shape[0])

    @property
    def is_discrete(self) -> bool:
        return self.dt != 0

    @property
    def is_real(self) -> bool:
        return not any(
            np.iscomplexobj(matrix)
            for matrix in (self.A, self.B, self.C, self.D, self.E)
            if matrix is not None
        )

    def __repr__(self) -> str:
        return f"StateSpace(order={self.order}, inputs={self.inputs}, outputs={self.outputs}, dt={self.dt:g})"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PeriodicSystem:
    """E[k] x[k+1] = A[k] x[k] + B[k] u[k], y[k] = C[k] x[k] + D[k] u[k], repeating with period len(A).

    The state dimension may change with k, and E[k] may be singular or rectangular. E is None where every
    E[k] is the identity. `dt` is the time of one step, or -1 if it is not stated.
    """

    A: tuple[Matrix, ...]
    B: tuple[Array, ...]
    C: tuple[Array, ...]
    D: tuple[Array, ...]
    E: tuple[Matrix, ...] | None
    dt: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    source: Source | None = None

    def __init__(
        self,
        A: Sequence[Any],
        B: Sequence[Any],
        C: Sequence[Any],
        D: Sequence[Any] | None = None,
        E: Sequence[Any] | None = None,
        *,
        dt: float = UNSTATED_PERIOD,
        input_names: Sequence[str] = (),
        output_names: Sequence[str] = (),
    ) -> None:
        if len(A) == 0:
            raise InputError("A holds no time steps; a periodic model needs at least one")
        for name, steps in (("B", B), ("C", C), ("D", D), ("E", E)):
            if steps is not None and len(steps) != len(A):
                raise InputError(f"A has {len(A)} time steps but {name} has {len(steps)}; give one for each")
        if _sample_time(dt) == 0:
            raise InputError("a periodic model is discrete; give a positive sample time, or -1 for none")
        A = tuple(as_matrix(matrix, f"A_{k}") for k, matrix in enumerate(A))
        B, C, D = zip(
            *(_ports(A[k], B[k], C[k], None if D is None else D[k], f"_{k}") for k in range(len(A)))
        )
        for k, feedthrough in enumerate(D):
            if feedthrough.shape != D[0].shape:
                raise InputError(
                    f"step {k}: B_{k} is {shape_text(B[k])} and C_{k} is {shape_text(C[k])}, but step 0 has "
                    f"{D[0].shape[1]} inputs and {D[0].shape[0]} outputs; these must not change with time"
                )
        vars(self).update(
            A=A, B=B, C=C, D=D, E=_chained(A, E), dt=float(dt), **_names(D[0], input_names, output_names)
        )

    @property
    def period(self) -> int:
        return len(self.A)

    @property
    def order(self) -> list[int]:
        return [int(matrix.shape[1]) for matrix in self.A]

    @property
    def inputs(self) -> int:
        return int(self.D[0].shape[1])

    @property
    def outputs(self) -> int:
        return int(self.D[0].shape[0])

    @property
    def is_discrete(self) -> bool:
        return True

    @property
    def is_real(self) -> bool:
        return not any(
            np.iscomplexobj(matrix) for matrix in (*self.A, *self.B, *self.C, *self.D, *(self.E or ()))
        )

    def __repr__(self) -> str:
        return f"PeriodicSystem(order={self.order}, inputs={self.inputs}, outputs={self.outputs}, dt={self.dt:g})"


Model = StateSpace | PeriodicSystem


def with_source(model: Model, source: Source) -> Model:
    labelled = copy.copy(model)
    vars(labelled)["source"] = source
    return labelled


def descriptor_steps(model: PeriodicSystem) -> tuple[Matrix, ...]:
    """Every E[k], identities spelled out."""
    return model.E or tuple(identity_like(matrix) for matrix in model.A)


def shape_text(matrix: Matrix) -> str:
    return "×".join(str(length) for length in matrix.shape)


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
    if max(matrix.shape) > MAX_DIMENSION:
        raise InputError(f"{name} is declared as {shape_text(matrix)}; the limit is {MAX_DIMENSION:,} a side")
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
        matrix.data = _doubles(
            matrix.data, name
        )  # duplicates are about to be summed, and integers could wrap
    return sparse.csc_array(matrix, copy=True)


def _doubles(array: Array, name: str) -> Array:
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"{name} is not numeric; name the right variable with --var {name.split('_')[0]}=NAME"
        )
    require_memory(9 * array.size, f"holding {name}", "store it as a sparse matrix", InputError)
    is_complex = array.dtype.kind == "c" and bool(np.any(array.imag))
    with np.errstate(all="ignore"):
        doubles = np.array(array if is_complex else array.real, dtype=complex if is_complex else float)
        if array.dtype.kind in "iu" and array.itemsize == 8 and np.any(doubles.astype(array.dtype) != array):
            raise InputError(f"{name} holds integers too large for double precision; rescale the model")
    if not np.isfinite(doubles).all():
        kind = "NaN" if np.isnan(doubles).any() else "Inf"
        where = np.argwhere(~np.isfinite(doubles))[0] + 1
        place = f" at row {where[0]}, column {where[1]} (counting from 1)" if doubles.ndim == 2 else ""
        raise InputError(f"{name} holds {kind}{place}; every entry must be finite, so check the export")
    return doubles


def _dense_matrix(value: Any, name: str) -> Array:
    matrix = as_matrix(value, name)
    if not sparse.issparse(matrix):
        return matrix
    needed = 16 * matrix.shape[0] * matrix.shape[1]
    require_memory(needed, f"{name} ({shape_text(matrix)})", "use fewer inputs and outputs", InputError)
    return as_matrix(matrix.toarray(), name)


def _ports(A: Matrix, B: Any, C: Any, D: Any, step: str) -> tuple[Array, Array, Array]:
    """B, C and D as dense matrices that fit A. Vectors and scalars take the one shape that fits."""
    rows, states = A.shape
    b, c, d = f"B{step}", f"C{step}", f"D{step}"
    flat_b, flat_c, flat_d = (
        getattr(value, "ndim", None) == 1 or _is_flat_list(value) for value in (B, C, D)
    )
    B, C = _dense_matrix(B, b), _dense_matrix(C, c)
    B = B.T if flat_b and B.shape[1] == rows else B
    C = C.T if flat_c and states == 1 else C
    for name, matrix, axis, needed in ((b, B, 0, rows), (c, C, 1, states)):
        if matrix.shape[axis] != needed:
            transposed = matrix.shape[1 - axis] == needed
            raise InputError(
                f"{name} is {shape_text(matrix)} but A{step} is {shape_text(A)}, so {name} needs {needed} "
                f"{('rows', 'columns')[axis]}; "
                + (
                    "it looks transposed: store its transpose"
                    if transposed
                    else "check that they belong together"
                )
            )
    shape = (C.shape[0], B.shape[1])
    if 0 in shape:
        raise InputError(
            f"{b} is {shape_text(B)} and {c} is {shape_text(C)}; a model needs an input and an output"
        )
    require_memory(16 * shape[0] * shape[1], d, "use fewer inputs and outputs", InputError)
    D = as_matrix(0.0 if D is None else D, d)
    if 0 in D.shape or (D.shape == (1, 1) and D[0, 0] == 0):
        D = np.zeros(shape)
    elif flat_d and D.shape == shape[::-1] and 1 in shape:
        D = D.T
    if D.shape != shape:
        raise InputError(
            f"{d} is {shape_text(D)} but the model has {shape[0]} outputs and {shape[1]} inputs, so it must be "
            f"{shape[0]}×{shape[1]}; if it is not a feedthrough, ignore it with --var D=0"
        )
    return B, C, _dense_matrix(D, d)


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(np.isscalar(entry) for entry in value)


def _chained(A: Sequence[Matrix], E: Sequence[Any] | None) -> tuple[Matrix, ...] | None:
    """The E[k], once each is known to join the equations of step k to the states of step k + 1."""
    steps = []
    for k, matrix in enumerate(A):
        following = (k + 1) % len(A)
        needed = (matrix.shape[0], A[following].shape[1])
        context = f"step {k}: A_{k} is {shape_text(matrix)} and A_{following} is {shape_text(A[following])}"
        if E is None or E[k] is None:
            if needed[0] != needed[1]:
                raise InputError(
                    f"{context}; with no E_{k}, A_{following} needs as many columns as A_{k} has rows"
                )
            steps.append(identity_like(matrix))
            continue
        steps.append(as_matrix(E[k], f"E_{k}"))
        if steps[k].shape != needed:
            raise InputError(
                f"{context}, so E_{k} must be {needed[0]}×{needed[1]}, not {shape_text(steps[k])}"
            )
    equations, states = (sum(matrix.shape[axis] for matrix in A) for axis in (0, 1))
    if equations != states:
        raise InputError(
            f"over one period the A_k have {equations} rows and {states} columns; these must be equal"
        )
    return None if all(is_identity(matrix) for matrix in steps) else tuple(steps)


def _sample_time(dt: float) -> float:
    if not (np.isfinite(dt) and (dt >= 0 or dt == UNSTATED_PERIOD)):
        raise InputError(
            f"the sample time is {dt}; it must be positive, 0 (continuous) or -1 (discrete, unstated)"
        )
    return float(dt)


def _names(D: Array, input_names: Sequence[str], output_names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    for side, names, count in (("input", input_names, D.shape[1]), ("output", output_names, D.shape[0])):
        if len(names) not in (0, count):
            raise InputError(
                f"there are {len(names)} {side} names for {count} {side}s; give one for each, or none"
            )
    return {"input_names": tuple(map(str, input_names)), "output_names": tuple(map(str, output_names))}
