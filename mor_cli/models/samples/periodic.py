"""Periodic models: one with a known canonical form, and a circuit linearized around its periodic steady state."""

from typing import Any

import numpy as np
import scipy.linalg as la
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mor_cli.linalg.arrays import Array, Matrix, best_storage
from mor_cli.models.periodic import ContinuousPeriodic
from mor_cli.models.systems import PeriodicSystem, StateSpace

# The circuit's units are V, mA, kΩ, nF and µs.
_STEPS, _SAMPLES = 10, 32
_MICROSECOND = 1e-6
_PUMP_PERIOD = 1.0
_PUMP_BIAS = 0.3
_PUMP_SWING = 0.35
_SOURCE_RESISTANCE = 0.05
_LINE_RESISTANCE = 1.0
_LEAKAGE = 0.2
_LINE_CAPACITANCE = 1.0
_TRANSIT_TIME = 0.05
_SATURATION_CURRENT = 1e-4
_THERMAL_VOLTAGE = 0.05
# Newton's method ends at a change of the voltages below this, and the periods end when they repeat to a tenth of it.
_NEWTON_TOLERANCE = 1e-6
_PERIODIC_TOLERANCE = 1e-7
_MOST_NEWTON_STEPS = 50
_MOST_PERIODS = 200


def scrambled_periodic(size: int, period: int = 3) -> PeriodicSystem:
    """size − 2 decaying causal states and a noncausal chain of two, in seeded random orthogonal coordinates.

    It has 2 inputs and 3 outputs.
    """
    random = np.random.default_rng(3)

    def rotation(order: int) -> Array:
        return np.linalg.qr(random.standard_normal((order, order)))[0]

    causal = size - 2
    states, equations, modes = ([rotation(order) for _ in range(period)] for order in (size, size, causal))
    decay = np.linspace(0.9, 0.1, causal)
    E, A = [], []
    for k in range(period):
        ahead = (k + 1) % period
        dynamics = modes[ahead] @ np.diag(decay * random.uniform(0.9, 1.05, causal)) @ modes[k].T
        E.append(equations[k] @ la.block_diag(np.eye(causal), [[0, random.uniform(0.5, 1)], [0, 0]]) @ states[ahead].T)
        A.append(equations[k] @ la.block_diag(dynamics, np.eye(2)) @ states[k].T)
    return PeriodicSystem(
        A, list(random.standard_normal((period, size, 2))), list(random.standard_normal((period, 3, size))), E=E
    )


def circuit(size: int) -> PeriodicSystem:
    """An RC line with a diode at each node, pumped at 1 MHz through a source resistor.

    Modified nodal analysis gives dq(x)/dt + f(x) = B u for x = (source current, source node, line nodes). The
    first two carry no charge, so their equations are constraints and E is singular. The others take a backward
    Euler step with C = ∂q/∂x and G = ∂f/∂x along the steady state. The inputs are small changes of the source
    voltage and a current into the far end; the outputs are the source current and the far end's voltage.
    """
    line = _DiodeLine(size)
    step = _PUMP_PERIOD / _STEPS
    C, G = zip(*(line.evaluate(state)[2:] for state in line.steady_state(_STEPS)))
    has_charge = sparse.diags_array(1.0 * (line.share > 0))
    has_none = sparse.eye_array(size) - has_charge
    E = [has_charge @ (C[(k + 1) % _STEPS] / step + G[(k + 1) % _STEPS]) for k in range(_STEPS)]
    A = [C[k] / step - has_none @ G[k] for k in range(_STEPS)]
    ports = np.zeros((size, 2))
    ports[0, 0] = ports[-1, 1] = 1
    return PeriodicSystem(
        [best_storage(matrix) for matrix in A],
        [ports] * _STEPS,
        [ports.T] * _STEPS,
        E=[best_storage(matrix) for matrix in E],
        dt=step * _MICROSECOND,
        input_names=["source voltage", "end current"],
        output_names=["source current", "end voltage"],
    )


def mixer(size: int) -> ContinuousPeriodic:
    """The same line in continuous time: its Jacobians as E = C and A = −G, at even times of the pump's period."""
    line = _DiodeLine(size)
    ports = np.zeros((size, 2))
    ports[0, 0] = ports[-1, 1] = 1
    names: dict[str, Any] = {
        "input_names": ["source voltage", "end current"],
        "output_names": ["source current", "end voltage"],
    }
    jacobians = (line.evaluate(state)[2:] for state in line.steady_state(_SAMPLES))
    samples = [
        StateSpace(best_storage(-G), ports, ports.T, E=best_storage(_MICROSECOND * C), **names) for C, G in jacobians
    ]
    return ContinuousPeriodic(samples, _PUMP_PERIOD * _MICROSECOND)


class _DiodeLine:
    def __init__(self, size: int) -> None:
        nodes = size - 2
        # Each state's fraction of the line's capacitance, leakage and diode area.
        self.share = np.append([0.0, 0.0], np.full(nodes, 1 / nodes))
        branches = sparse.eye_array(nodes, size, k=1) - sparse.eye_array(nodes, size, k=2)
        conductances = np.append(1 / _SOURCE_RESISTANCE, np.full(nodes - 1, nodes / _LINE_RESISTANCE))
        source = sparse.coo_array(([1.0, -1.0], ([0, 1], [1, 0])), shape=(size, size))
        self.linear = (
            branches.T @ sparse.diags_array(conductances) @ branches
            + source
            + sparse.diags_array(_LEAKAGE * self.share)
        )

    def evaluate(self, x: Array) -> tuple[Array, Array, Matrix, Matrix]:
        """The charges q, the currents f and their Jacobians. A diode stores a charge in proportion to its current."""
        growth = self.share * _SATURATION_CURRENT * np.exp(np.where(self.share > 0, x, 0) / _THERMAL_VOLTAGE)
        current, slope = growth - self.share * _SATURATION_CURRENT, growth / _THERMAL_VOLTAGE
        charge = _LINE_CAPACITANCE * self.share * x + _TRANSIT_TIME * current
        capacitance = sparse.diags_array(_LINE_CAPACITANCE * self.share + _TRANSIT_TIME * slope)
        return charge, self.linear @ x + current, capacitance, self.linear + sparse.diags_array(slope)

    def steady_state(self, count: int) -> list[Array]:
        """The state at each step of the period, by backward Euler steps until a period repeats the one before.

        Newton's method solves (q(x) − q(the state before))/step + f(x) = the drive.
        """
        step = _PUMP_PERIOD / count
        x, drive = np.zeros(len(self.share)), np.zeros(len(self.share))
        for _ in range(_MOST_PERIODS):
            states = []
            for k in range(count):
                states.append(x)
                drive[0] = _PUMP_BIAS + _PUMP_SWING * np.sin(2 * np.pi * (k + 1) / count)
                stored = self.evaluate(x)[0]
                for _ in range(_MOST_NEWTON_STEPS):
                    charge, current, C, G = self.evaluate(x)
                    change = spsolve(sparse.csc_array(C / step + G), drive - current - (charge - stored) / step)
                    x = x + change
                    if np.abs(change[1:]).max() < _NEWTON_TOLERANCE:
                        break
            if np.abs(x - states[0])[1:].max() < _PERIODIC_TOLERANCE:
                break
        return states
