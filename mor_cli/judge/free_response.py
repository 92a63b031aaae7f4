"""The gap between two models' responses to their initial states, with no input."""

import numpy as np

from mor_cli.judge.claims import Basis, Claim, Figure
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.states import from_rest, ports_of, quantities_of, with_other_ports, with_start_inputs
from mor_cli.models.systems import StateSpace
from mor_cli.models.waveform import Waveform
from mor_cli.response.simulation.peaks import curves_of, peaks_in_time
from mor_cli.response.simulation.simulators import Run, simulator_for
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.resources import blas_threads
from mor_cli.tolerances import TINY

TEXT = "the response to the initial state"
# A forecast compares the runs at so many even times, and at so many that reach down to this share of the span.
_EVEN_TIMES, _EARLY_TIMES, _EARLIEST = 300, 100, 1e-9
# An output that symmetry holds at rest would ask for an error of zero. So each counts as moving by this share of what
# it would read of the largest initial state of the same quantity, which is at least this share of the largest of all.
_AT_REST, _ROUNDING = 1e-6, 1e-8
# A discrete model is run for at most so many steps. A pole that takes longer is as good as an integrator.
_MOST_STEPS = 200_000
# An output that gains this factor in the second half of the span drifts or grows, and has no peak. Its size is the one
# within this first part of the span, which is about one period of a structure.
_GROWING, _FIRST_PART = 1.1, 0.02


class FreeResponse:
    """The full model is run once, for as long as its step response would be shown. `sizes` are its outputs' peaks."""

    def __init__(self, model: StateSpace) -> None:
        released = _released(model)
        simulator = simulator_for(released, "auto", Journal())
        step = abs(model.dt)
        self.span = min(simulator.span(), _MOST_STEPS * step or np.inf)
        times = step * np.arange(round(self.span / step) + 1) if step else np.array([0.0, self.span])
        self._signal = Waveform(times, np.zeros((len(times), 0)))
        early = np.geomspace(_EARLIEST, 1, _EARLY_TIMES)
        self._lags = self.span * np.union1d(np.linspace(0, 1, _EVEN_TIMES), early)
        self._run = simulator.run(with_start_inputs(self._signal, released.inputs))
        self._samples = self._sampled(self._run)
        self.sizes = np.abs(self._samples).max(axis=0)
        times = self._lags if self._run.trajectory else times
        half, first = (np.abs(self._samples[times <= share * self.span]).max(axis=0) for share in (1 / 2, _FIRST_PART))
        self.sizes = np.where(self.sizes > _GROWING * half, np.maximum(first, _FIRST_PART * self.sizes), self.sizes)
        assert model.initial_state is not None
        quantities = quantities_of(model)
        largest = np.zeros(quantities.max() + 1)
        np.maximum.at(largest, quantities, np.abs(model.initial_state))
        readings = np.abs(ports_of(model)[1]) @ np.maximum(largest[quantities], _ROUNDING * largest.max())
        self._scales = np.maximum(self.sizes, _AT_REST * readings)

    def error(self, reduced: StateSpace, is_forecast: bool = False) -> Figure:
        """The largest gap of any output at any time, as a share of that output's own largest size."""
        if reduced.initial_state is None or not reduced.initial_state.any():
            return Claim(float(self.sizes.any()), Basis.SOLVED, text=TEXT, time=0.0)
        released = _released(reduced)
        with np.errstate(all="ignore"), blas_threads(1):
            run = simulator_for(released, "auto", Journal()).run(with_start_inputs(self._signal, released.inputs))
            samples = self._sampled(run)
            gaps = np.nan_to_num(np.abs(samples - self._samples), nan=np.inf, posinf=np.inf)
            times = (self._lags if run.trajectory else self._signal.times)[gaps.argmax(axis=0)]
            heights = gaps.max(axis=0)
            if run.trajectory and self._run.trajectory and not is_forecast and np.isfinite(heights).all():
                no_shift = np.zeros(len(heights))
                known = np.abs(curves_of([self._samples, samples], no_shift)).max(axis=0)
                peaks = peaks_in_time([self._run.trajectory, run.trajectory], no_shift, known)
                found = peaks.heights[-len(heights) :]
                times, heights = (
                    np.where(found > heights, peaks.lags[-len(heights) :], times),
                    np.maximum(found, heights),
                )
            shares = heights / np.maximum(self._scales, TINY)
        basis = Basis.FORECAST if is_forecast else Basis.SOLVED if self._run.is_exact else Basis.ITERATED
        return Claim(float(shares.max()), basis, text=TEXT, time=float(times[shares.argmax()]))

    def _sampled(self, run: Run) -> Array:
        return run.trajectory.at(np.zeros(len(self._lags), int), self._lags) if run.trajectory else run.outputs.values


def _released(model: StateSpace) -> StateSpace:
    """The model whose only inputs are those that stand for its initial state."""
    started = from_rest(model)
    (B, C), own = ports_of(started), slice(model.inputs, None)
    return with_labels(with_other_ports(started, B[:, own], C, started.D[:, own]), initial_state=None)
