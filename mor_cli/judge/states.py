"""The error of the whole state, in the norm of the stored energy."""

from functools import cached_property

import numpy as np

from mor_cli.judge.claims import Basis, Claim, Figure
from mor_cli.judge.survey import Survey
from mor_cli.linalg.arrays import Array, Matrix, block_diagonal
from mor_cli.models.states import StateBasis
from mor_cli.models.systems import StateSpace
from mor_cli.response.peaks import to_radians
from mor_cli.response.poles import boundary_points
from mor_cli.response.states import SlowPoints, StateResponse, energy_matrix
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import TINY

TEXT = "the whole state"
# A sweep is thinned out to about so many frequencies.
_MOST_FREQUENCIES = 600
# So many peaks of the forecast are solved for. With a large model each costs a factorization.
_MOST_PEAKS, _MOST_LARGE_PEAKS = 12, 1
# An earlier solve serves for a peak if the forecast there is this share of the peak's or more.
_NEAR_A_PEAK = 0.97
# Infinite frequency is solved for at so many times the top of the sweep.
_BEYOND_THE_SWEEP = 1e4
# The states of an integrator grow without limit, so their size counts from this share of the slowest other pole up.
_ABOVE_AN_INTEGRATOR = 0.1


class Rebuilt:
    """A result's states as those of the model: `lift` @ `coordinates`. A second-order basis gives velocities too."""

    def __init__(self, result: StateSpace, basis: StateBasis, order: int) -> None:
        V = basis.V
        V_input = np.zeros((len(V), result.inputs)) if basis.V_input is None else basis.V_input
        if len(V) < order:
            V, V_input = block_diagonal(V, V), np.vstack([V_input, 0 * V_input])
        self.result, self.lift = result, np.hstack([V, V_input])
        self._response, self._count = StateResponse(result), V.shape[1]

    def coordinates(self, point: complex) -> Array:
        states = self._response.at(point)[: self._count]
        return np.vstack([states, np.eye(self.result.inputs, states.shape[1])])


class StateJudge:
    """Holds the states that results and their bases give against the model's own."""

    def __init__(self, model: StateSpace, points: SlowPoints, full: Transfer) -> None:
        self._model, self._points, self._is_large = model, points, bool(full.surrogate)
        self.states = StateResponse(model, full)

    @cached_property
    def _energy(self) -> Matrix:
        return energy_matrix(self._model)

    def error(self, result: Rebuilt, finer: Rebuilt, survey: Survey, is_forecast: bool) -> Figure:
        """For the worst input: the peak of ‖x − V x_r − V_input u‖ over frequency, as a share of the peak of ‖x‖.

        A much `finer` result forecasts that over the sweep, in O(n·k²) for its k states. Solves on the stored matrices
        then measure the peaks. An initial state counts as an input with the states (s − α)(sE − A)⁻¹ E x₀, which tend
        to x₀.
        """
        frequencies = survey.grid[np.isfinite(survey.whole).all(axis=(1, 2))]
        frequencies = np.union1d(frequencies[:: 1 + len(frequencies) // _MOST_FREQUENCIES], frequencies[-1:])
        points = [self._point(frequency, frequencies) for frequency in frequencies]
        both, split = np.hstack([finer.lift, result.lift]), finer.lift.shape[1]
        gram = both.T @ (self._energy @ both)
        coordinates = np.array(
            [np.vstack([finer.coordinates(s), -result.coordinates(s)]) * self._steps(s) for s in points]
        )
        sizes = _norms(coordinates[:, :split], gram[:split, :split] @ coordinates[:, :split])
        if self._points.shift != self._model.is_discrete and frequencies[-1] > self._points.speed:
            sizes = sizes[frequencies >= _ABOVE_AN_INTEGRATOR * self._points.speed]
        peaks = np.maximum(sizes.max(axis=0), TINY)
        curve = (_norms(coordinates, gram @ coordinates) / peaks).max(axis=1)
        basis = Basis.FORECAST
        if not is_forecast:
            solved = self._to_solve(curve, points)
            gaps = [
                (self.states.at(points[k]) - result.lift @ result.coordinates(points[k])) * self._steps(points[k])
                for k in solved
            ]
            measured = np.array([(_norms(gap, self._energy @ gap) / peaks).max() for gap in gaps])
            # The rest of the curve is off by as much as its peak has proved to be.
            curve *= np.max(measured) / max(curve[solved].max(), TINY)
            curve[solved] = measured
            basis = Basis.SOLVED if self.states.is_direct else Basis.ITERATED
        where = float(to_radians(frequencies[curve.argmax()], self._model.dt))
        return Claim(float(curve.max()), basis, frequency=where, text=TEXT)

    def _to_solve(self, curve: Array, points: list[complex]) -> list[int]:
        """The highest peaks of the curve, and every place that has been solved for already."""
        known = [k for k, point in enumerate(points) if point in self.states.solved]
        padded = np.pad(curve, 1, constant_values=-1)
        peaks = np.flatnonzero((curve >= padded[:-2]) & (curve > padded[2:]))
        peaks = peaks[np.argsort(-curve[peaks])][: _MOST_LARGE_PEAKS if self._is_large else _MOST_PEAKS]
        is_served = self._is_large and known and curve[known].max() >= _NEAR_A_PEAK * curve.max()
        return known if is_served else sorted({*known, *peaks.tolist()})

    def _point(self, frequency: float, frequencies: Array) -> complex:
        if np.isinf(frequency) and not self._model.is_discrete:
            return complex(_BEYOND_THE_SWEEP * frequencies[np.isfinite(frequencies)].max(initial=self._points.speed))
        return complex(boundary_points(np.array([frequency]), self._model.is_discrete)[0])

    def _steps(self, point: complex) -> Array:
        """The factor on each column of a StateResponse."""
        of_start = [] if self._model.initial_state is None else [point - self._points.shift]
        return np.append(np.ones(self._model.inputs), of_start)


def _norms(states: Array, forces: Array) -> Array:
    """√(xᴴ W x) for each column x, whose W x is given."""
    return np.sqrt(np.abs((states.conj() * forces).sum(axis=-2)))
