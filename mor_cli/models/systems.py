"""The immutable model types. Shapes and values are validated once, as they are built."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, identity_like, is_identity, nonzeros
from mor_cli.models.base import Model
from mor_cli.models.ports import Ports
from mor_cli.models.time_response import TimeResponse
from mor_cli.models.validation import (
    UNSTATED_PERIOD,
    as_matrix,
    checked_chain,
    checked_delays,
    checked_names,
    checked_ports,
    checked_references,
    checked_sample_time,
    checked_samples,
    shape_text,
)
from mor_cli.runtime.errors import InputError


class StateSpace(Model):
    """E x' = A x + B u, y = C x + D u, where x' is dx/dt if `dt` is 0 and x[k+1] otherwise.

    A and E may be SciPy sparse matrices. E is None where it is the identity, and may be singular.
    `dt` is the sample time, or -1 for discrete time with no stated period. A delay is one number or one for each
    signal, and counts samples in discrete time.
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None
    # Whether it is to be stored as M, damping and K.
    stores_second_order: bool = False
    # The model with further terms that this one matches within a band. Errors are then confirmed on that one.
    stands_for: Any = None
    description = "time-invariant model"

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        *,
        dt: float | None = 0.0,
        input_names: Sequence[str] = (),
        output_names: Sequence[str] = (),
        input_delay: Any = None,
        output_delay: Any = None,
    ) -> None:
        A = as_matrix(A, "A")
        if A.shape[0] != A.shape[1]:
            raise InputError(f"A is {shape_text(A)} but must be square; name the state matrix with --var A=NAME")
        B, C, D = checked_ports(A, B, C, D, "")
        if E is not None:
            E = as_matrix(E, "E")
            if E.shape != A.shape:
                raise InputError(
                    f"E is {shape_text(E)} but A is {shape_text(A)}; they must match "
                    "(if E is not part of the model, ignore it with --var E=1)"
                )
            E = None if is_identity(E) else E
        vars(self).update(
            A=A, B=B, C=C, D=D, E=E, dt=checked_sample_time(dt), **checked_names(D, input_names, output_names)
        )
        if input_delay is not None or output_delay is not None:
            vars(self).update(delays=checked_delays(self, input_delay, output_delay))

    @property
    def order(self) -> int:
        return int(self.A.shape[0])

    @property
    def inputs(self) -> int:
        return int(self.D.shape[1])

    @property
    def outputs(self) -> int:
        return int(self.D.shape[0])

    @property
    def is_descriptor(self) -> bool:
        return self.E is not None

    @property
    def is_real(self) -> bool:
        return not any(
            np.iscomplexobj(matrix) for matrix in (self.A, self.B, self.C, self.D, self.E) if matrix is not None
        )

    def storage(self) -> dict[str, Any]:
        return {"sparse": sparse.issparse(self.A), "nonzeros": nonzeros(self.A)}

    def __repr__(self) -> str:
        return f"StateSpace(order={self.order}, inputs={self.inputs}, outputs={self.outputs}, dt={self.dt:g})"


class PeriodicSystem(Model):
    """E[k] x[k+1] = A[k] x[k] + B[k] u[k], y[k] = C[k] x[k] + D[k] u[k], repeating with period len(A).

    The state dimension may change with k, and E[k] may be singular or rectangular. E is None where every
    E[k] is the identity. `dt` is the time of one step, or -1 if it is not stated.
    """

    A: tuple[Matrix, ...]
    B: tuple[Array, ...]
    C: tuple[Array, ...]
    D: tuple[Array, ...]
    E: tuple[Matrix, ...] | None
    # A `Discretization`, if these are the steps of a model in continuous time.
    discretization: Any = None
    description = "periodic model"

    def __init__(
        self,
        A: Sequence[Any],
        B: Sequence[Any],
        C: Sequence[Any],
        D: Sequence[Any] | None = None,
        E: Sequence[Any] | None = None,
        *,
        dt: float | None = UNSTATED_PERIOD,
        input_names: Sequence[str] = (),
        output_names: Sequence[str] = (),
    ) -> None:
        if len(A) == 0:
            raise InputError("A holds no time steps; a periodic model needs at least one")
        for name, steps in (("B", B), ("C", C), ("D", D), ("E", E)):
            if steps is not None and len(steps) != len(A):
                raise InputError(f"A has {len(A)} time steps but {name} has {len(steps)}; give one for each")
        dt = checked_sample_time(UNSTATED_PERIOD if dt is None else dt)
        if dt == 0:
            raise InputError("a periodic model is discrete; give a positive sample time, or -1 for none")
        A = tuple(as_matrix(matrix, f"A_{k}") for k, matrix in enumerate(A))
        B, C, D = zip(*(checked_ports(A[k], B[k], C[k], None if D is None else D[k], f"_{k}") for k in range(len(A))))
        for k, feedthrough in enumerate(D):
            if feedthrough.shape != D[0].shape:
                raise InputError(
                    f"step {k}: B_{k} is {shape_text(B[k])} and C_{k} is {shape_text(C[k])}, but step 0 has "
                    f"{D[0].shape[1]} inputs and {D[0].shape[0]} outputs; these must not change with time"
                )
        vars(self).update(
            A=A, B=B, C=C, D=D, E=checked_chain(A, E), dt=float(dt), **checked_names(D[0], input_names, output_names)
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
    def is_descriptor(self) -> bool:
        return self.E is not None

    @property
    def is_real(self) -> bool:
        return not any(np.iscomplexobj(matrix) for matrix in (*self.A, *self.B, *self.C, *self.D, *(self.E or ())))

    def storage(self) -> dict[str, Any]:
        return {"sparse": all(map(sparse.issparse, self.A)), "nonzeros": sum(map(nonzeros, self.A))}

    def __repr__(self) -> str:
        return f"PeriodicSystem(order={self.order}, inputs={self.inputs}, outputs={self.outputs}, dt={self.dt:g})"


class MeasuredResponse(Model):
    """A real system's frequency response: `values[k]` is the outputs × inputs matrix at `frequencies[k]`, in rad/s.

    `kind` may be "scattering", "impedance" or "admittance". `references` are the ohms of scattering ports.
    """

    frequencies: Array
    values: Array
    description = "measured response"

    def __init__(
        self,
        frequencies: Any,
        values: Any,
        *,
        kind: str | None = None,
        references: Sequence[float] = (),
        input_names: Sequence[str] = (),
        output_names: Sequence[str] = (),
    ) -> None:
        frequencies, values = checked_samples(frequencies, values)
        ohms = checked_references(references, values.shape[1])
        ports = Ports.alike(kind, values.shape[1:], ohms) if kind else None
        names = checked_names(values[0], input_names, output_names)
        vars(self).update(frequencies=frequencies, values=values, ports=ports, **names)

    @property
    def inputs(self) -> int:
        return int(self.values.shape[2])

    @property
    def outputs(self) -> int:
        return int(self.values.shape[1])

    def storage(self) -> dict[str, Any]:
        span = self.frequencies[[0, -1]]
        return super().storage() | {"samples": len(self.frequencies), "frequency_range": span}

    def __repr__(self) -> str:
        return f"MeasuredResponse(frequencies={len(self.frequencies)}, inputs={self.inputs}, outputs={self.outputs})"


Response = MeasuredResponse | TimeResponse


def descriptor_steps(model: PeriodicSystem) -> tuple[Matrix, ...]:
    """The matrix E[k] of every step, with identities where the model stores none."""
    return model.E or tuple(identity_like(matrix) for matrix in model.A)
