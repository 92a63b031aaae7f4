"""The same circuit, seen through other ports: impedances, admittances, or scattering parameters at any reference.

Each kind of port takes a mixture of the voltage and the current as its input, and another as its output. So the new
signals are u' = α u + β y and y' = γ u + δ y, port by port, and G' = (γ + δ G)(α + β G)⁻¹.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, nonzeros, norm
from mor_cli.linalg.factorization import matching_storage
from mor_cli.models.base import OperatingPoint, labelled_like, with_labels
from mor_cli.models.ports import ADMITTANCE, IMPEDANCE, SCATTERING, Ports, is_scattering
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.runtime.errors import InputError

# α + β D is taken as singular below this fraction of its terms. The new response then grows without limit. Inverting
# it there would leave more rounding in the other poles than this change of D makes.
_SINGULAR = 1e-9
# Data are often printed with six digits, so α + β G is singular to them below this fraction of its norm.
_PRINTED_DATA = 1e-6
# A sparse A may gain this many times its entries from the loads, before these get equations of their own.
_MOST_FILL = 4


class Mixing(NamedTuple):
    """The diagonals α, β, γ and δ."""

    alpha: Array
    beta: Array
    gamma: Array
    delta: Array

    @classmethod
    def between(cls, old: Ports, new: Ports) -> "Mixing":
        """The change from the old ports' input and output to the new ones', by way of the voltage and the current."""
        return cls(*np.linalg.solve(_voltage_and_current(new), _voltage_and_current(old)).reshape(-1, 4).T)

    @classmethod
    def of_loads(cls, ports: Ports, loads: Mapping[int, float]) -> "Mixing":
        """A port with a load of R ohms gets the input v + R i, or i if R is infinite: the load holds that at zero.

        All outputs, and the inputs of the other ports, stay what they are.
        """
        inputs = np.tile([1.0, 0.0], (len(ports.kinds), 1))  # α and β of each port
        signals = _voltage_and_current(ports)
        for k, ohms in loads.items():
            row = signals[k, 1] if ohms == np.inf else signals[k, 0] + ohms * signals[k, 1]
            inputs[k] = row / (row[0] or row[1])
        return cls(inputs[:, 0], inputs[:, 1], np.zeros(len(inputs)), np.ones(len(inputs)))

    def denominators(self, values: Array) -> Array:
        """α + β G for one value of G, or for a stack of them."""
        return np.diag(self.alpha) + self.beta[:, None] * values

    def applied(self, values: Array) -> Array:
        """G' for a stack of values of G. NaN where it has a pole."""
        return self.linearized(values)[0]

    def linearized(self, values: Array) -> tuple[Array, Array, Array]:
        """G', and the V and W of its derivative dG' = V dG W, which are V = δ − G' β and W = (α + β G)⁻¹."""
        inverses = _inverses(self.denominators(values))
        mixed = (np.diag(self.gamma) + self.delta[:, None] * values) @ inverses
        return mixed, np.diag(self.delta) - mixed * self.beta, inverses


def loaded(ports: Ports, ohms: float) -> Ports:
    """The scattering ports that see the circuit between resistors of this size."""
    return of_kind(ports, SCATTERING, (ohms,) * len(ports.kinds))


def of_kind(ports: Ports, kind: str, references: tuple[float, ...] = ()) -> Ports:
    """The same terminals as ports that are all of one kind."""
    alike = Ports.alike(kind, (len(ports.kinds),) * 2, references)
    return replace(ports, kinds=alike.kinds, references=alike.references)


def as_waves(ports: Ports) -> Ports:
    """Scattering ports, at their own references if they have any."""
    return ports if is_scattering(ports) else of_kind(ports, SCATTERING)


def are_alike(first: Ports, second: Ports) -> bool:
    """Whether the two have the same inputs and outputs, so that there is nothing to convert."""
    return np.array_equal(_voltage_and_current(first), _voltage_and_current(second))


def has_parameters(data: MeasuredResponse, ports: Ports) -> bool:
    """Whether the data can be converted to these ports: at most frequencies, α + β G is regular to their digits.

    A part in series, for example, has admittance parameters but no impedance parameters.
    """
    assert data.ports is not None
    gains = np.linalg.svd(Mixing.between(data.ports, ports).denominators(data.values), compute_uv=False)
    return bool(np.mean(gains[:, -1] > _PRINTED_DATA * gains[:, 0]) > 0.5)


def hidden_parameters(data: MeasuredResponse) -> Ports | None:
    """The impedance or admittance ports of scattering data that describe one impedance, far from their reference.

    A small error of such data can be a large one of that impedance: ΔZ/Z = 2 ΔS/(1 − S²). Data with several ports count
    if they have only one of the two kinds of parameters. A one-port counts if that factor exceeds the largest 1/|S|,
    which makes the relative error of S. The result is None for any other data.
    """
    if not (data.ports and is_scattering(data.ports)):
        return None
    kinds = [ports for kind in (IMPEDANCE, ADMITTANCE) if has_parameters(data, ports := of_kind(data.ports, kind))]
    if data.inputs > 1:
        return kinds[0] if len(kinds) == 1 else None
    if not (kinds and np.abs(1 - data.values**2).min() / 2 < np.abs(data.values).min()):
        return None
    # Towards DC, a capacitor's impedance has no limit.
    return kinds[-1] if data.values[np.argmax(data.frequencies > 0), 0, 0].imag < 0 else kinds[0]


def converted_data(data: MeasuredResponse, ports: Ports) -> MeasuredResponse:
    """The samples as they would be measured through these ports."""
    assert data.ports is not None
    if are_alike(data.ports, ports):
        return data
    _require_no_delays(data)
    return with_labels(data, values=Mixing.between(data.ports, ports).applied(data.values), ports=ports)


def converted_model(model: StateSpace, ports: Ports) -> StateSpace:
    """The model as it is seen through these ports."""
    assert model.ports is not None
    if are_alike(model.ports, ports):
        return model
    return with_labels(mixed_model(model, Mixing.between(model.ports, ports)), ports=ports)


def mixed_model(model: StateSpace, mixing: Mixing) -> StateSpace:
    """The model with the mixed inputs u' = α u + β y and outputs y' = γ u + δ y.

    Mixing closes the loop u = (α + β D)⁻¹ (u' − β C x), which keeps the states. If α + β D is singular, or the loop
    would fill a sparse A, the old inputs become algebraic states with the equation 0 = u' − β C x − (α + β D) u.
    """
    _require_no_delays(model)
    alpha, beta, gamma, delta = mixing
    A, B, C, D, E = model.A, model.B, model.C, model.D, model.E
    denominator, feedback = mixing.denominators(D), beta[:, None] * C
    direct, sensed = np.diag(gamma) + delta[:, None] * D, delta[:, None] * C
    sizes = np.abs(alpha) + np.abs(beta) * np.abs(D).max(axis=1)
    sizes = np.where(sizes, sizes, 1)[:, None]
    left, gains, right = np.linalg.svd(denominator / sizes)
    if is_singular := gains[-1] <= _SINGULAR:
        # What is left of those directions would be a pole near infinity, of either sign.
        denominator = sizes * (left * np.where(gains > _SINGULAR, gains, 0)) @ right
    would_fill = sparse.issparse(A) and B.any(axis=1).sum() * C.any(axis=0).sum() > _MOST_FILL * nonzeros(A)
    if is_singular or would_fill:
        E = _bordered(matching_storage(E, A), 0 * B, 0 * C, 0 * D)
        A = _bordered(A, B, -feedback, -denominator)
        B, C, D = np.vstack([0 * B, np.eye(len(D))]), np.hstack([sensed, direct]), 0 * D
    else:
        inverse = np.linalg.inv(denominator)
        storage = sparse.csc_array if sparse.issparse(A) else np.asarray
        A = A - storage(B @ inverse) @ storage(feedback)
        B, C, D = B @ inverse, sensed - direct @ inverse @ feedback, direct @ inverse
    state_scale = np.sqrt(norm(B) / norm(C)) if B.any() and C.any() else 1.0
    converted = labelled_like(StateSpace(A, B / state_scale, C * state_scale, D, E, dt=model.dt), model)
    if point := model.operating_point:
        point = OperatingPoint(
            alpha * point.inputs + beta * point.outputs, gamma * point.inputs + delta * point.outputs
        )
    exact = model.stands_for and model.stands_for.changed(lambda rational: mixed_model(rational, mixing))
    return with_labels(converted, source=model.source, operating_point=point, stands_for=exact)


def with_ports(model: Any, ports: Ports) -> Any:
    """A model or measured data, converted to these ports."""
    return converted_data(model, ports) if isinstance(model, MeasuredResponse) else converted_model(model, ports)


def _require_no_delays(model: StateSpace | MeasuredResponse) -> None:
    """Between other loads, the delays would lie within loops."""
    if model.delays:
        raise InputError("delays at the ports hold only between the model's own loads; drop the others, or the delays")


def _voltage_and_current(ports: Ports) -> Array:
    """For each port, the matrix from its input and output to its voltage and current."""
    fixed = {IMPEDANCE: [[0.0, 1.0], [1.0, 0.0]], ADMITTANCE: [[1.0, 0.0], [0.0, 1.0]]}
    roots = np.sqrt(ports.references or np.ones(len(ports.kinds)))
    return np.array([fixed.get(kind, [[root, root], [1 / root, -1 / root]]) for kind, root in zip(ports.kinds, roots)])


def _inverses(stack: Array) -> Array:
    """The inverse of each matrix in a stack, or NaN where it is singular."""
    if np.isfinite(stack).all():
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(stack)
    with np.errstate(all="ignore"):
        is_regular = np.isfinite(np.linalg.slogdet(stack)[1])
    inverses = np.full(stack.shape, np.nan, stack.dtype)
    inverses[is_regular] = np.linalg.inv(stack[is_regular])
    return inverses


def _bordered(A: Matrix, right: Array, below: Array, corner: Array) -> Matrix:
    blocks = [[A, right], [below, corner]]
    return sparse.block_array(blocks, format="csc") if sparse.issparse(A) else np.block(blocks)
