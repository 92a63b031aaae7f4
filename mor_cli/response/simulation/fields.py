"""All the states of a model over time, held as a basis and its few coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, row_norms
from mor_cli.linalg.sparse.columns import GrowingColumns, new_directions
from mor_cli.models.base import with_labels
from mor_cli.models.mechanical import Structure
from mor_cli.models.states import (
    StateBasis,
    drift_of,
    from_rest,
    in_file_rows,
    mass_times,
    ports_of,
    quantities_of,
    with_other_ports,
    with_start_inputs,
)
from mor_cli.models.systems import StateSpace
from mor_cli.models.waveform import Waveform
from mor_cli.response.simulation.simulators import simulator_for
from mor_cli.response.states import factors_at, states_at
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import percent
from mor_cli.runtime.resources import require_memory
from mor_cli.tolerances import TINY, WORST_SIMULATION

# Up to so many rows, a field is stepped with each of them as an output. One of several quantities is hard to project.
_LARGEST_WHOLE, _LARGEST_MIXED = 400, 1000
_COMPARED_TIMES = 32
# A larger one is projected on so many vectors at first, then on this many times more, up to so many.
_FIRST_WIDTH, _WIDENING, _WIDEST = 16, 1.5, 600
# Two projections agree if their fields differ by this share of the largest. No picture shows that.
_AGREEMENT = 1e-5
# So many numbers of a field are formed at once.
_NUMBERS_AT_ONCE = 2**22
# A run holds about five copies of each output.
_BYTES_PER_VALUE = 40


@dataclass(frozen=True)
class Field:
    """The states at `times[k]` are `basis.states` of the k-th columns of `coordinates` and `inputs`."""

    times: Array
    basis: StateBasis
    coordinates: Array
    inputs: Array
    # NODE:DIRECTION for each row, if the file has them.
    names: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return len(self.basis.V)

    def __iter__(self) -> Iterator[Array]:
        """The states at each time."""
        step = max(1, _NUMBERS_AT_ONCE // self.size)
        for start in range(0, len(self.times), step):
            part = slice(start, start + step)
            yield from self.basis.states(self.coordinates[:, part], self.inputs[:, part]).T


def states_over_time(model: StateSpace, count: int, signal: Waveform) -> Array:
    """The first `count` states of a small model at the signal's rows, with a column for each."""
    require_memory(_BYTES_PER_VALUE * count * len(signal.times), "the field", "shorten the signal with --duration")
    seen = with_other_ports(model, ports_of(model)[0], np.eye(count, model.order), np.zeros((count, model.inputs)))
    seen = from_rest(with_labels(seen, initial_state=model.initial_state))
    with np.errstate(all="ignore"):
        return simulator_for(seen, "auto", Journal()).run(with_start_inputs(signal, seen.inputs)).outputs.values.T


def field_of_model(model: StateSpace, signal: Waveform, journal: Journal) -> Field:
    """The states at the signal's rows, or a structure's positions, with a row for each row of the model's file."""
    size = model.mechanical.size if isinstance(model, Structure) else model.order
    quantities = quantities_of(model)[:size]
    if size <= (_LARGEST_MIXED if quantities.any() else _LARGEST_WHOLE):
        basis = StateBasis(in_file_rows(model, np.eye(size)), None)
        return Field(signal.times, basis, states_over_time(model, size, signal), signal.values.T)
    at_rest = from_rest(model)
    signal = with_start_inputs(signal, at_rest.inputs)
    drift = np.hstack([np.zeros((size, model.inputs)), drift_of(model)[:size]])[:, : at_rest.inputs]
    V, coordinates = _projected_states(at_rest, signal, quantities, drift_of(model)[:size, 0], journal)
    return Field(
        signal.times, StateBasis(in_file_rows(model, V), in_file_rows(model, drift)), coordinates, signal.values.T
    )


def _largest_change(V: Array, found: Array, before: Array, quantities: Array, start: Array) -> float:
    """How far two fields differ at some of their times, as a share of the largest value of the same quantity."""
    changes = found - np.pad(before, ((0, len(found) - len(before)), (0, 0)))
    step = 1 + found.shape[1] // _COMPARED_TIMES
    times = np.union1d(np.arange(0, found.shape[1], step), row_norms(changes.T).argmax())
    gaps, sizes = np.zeros((2, quantities.max() + 1))
    np.maximum.at(gaps, quantities, np.abs(V @ changes[:, times]).max(axis=1))
    np.maximum.at(sizes, quantities, np.abs(V @ found[:, times] + start[:, None]).max(axis=1))
    return float(np.max(gaps / np.maximum(sizes, EPS * sizes.max() + TINY)))


def _projected_states(
    model: StateSpace, signal: Waveform, quantities: Array, start: Array, journal: Journal
) -> tuple[Array, Array]:
    """V and z with x = start + V z, from ever larger Galerkin projections until two agree in each quantity.

    V spans a Krylov space of (σE − A)⁻¹E, whose shift lies between the rates of the signal's span and of its rows. That
    takes one factorization, and O(n·k²) for k vectors.
    """
    intervals = np.diff(signal.times)
    rate = 1 / np.sqrt(signal.span * np.median(intervals[intervals > 0]))
    before, gap = np.zeros((0, len(signal.times))), np.inf
    for V, is_exact in _krylov_bases(model, 1 + rate * abs(model.dt) if model.dt else rate):
        journal.progress(f"stepping the field in {V.shape[1]} shapes")
        found = states_over_time(_projected(model, V), V.shape[1], signal) if V.size else before
        with np.errstate(all="ignore"):
            gap = 0.0 if is_exact else _largest_change(V, found, before, quantities, start)
        if gap <= _AGREEMENT:
            return V, found
        before = found
    if not gap <= WORST_SIMULATION:
        raise ReductionError(
            "the field of this large model does not settle, since too many fast modes take part; smooth the signal or "
            "add damping, or reduce the model with --whole-state and give its --basis"
        )
    journal.note(f"the field is known to about {percent(gap)} of its largest size")
    return V, found


def _krylov_bases(model: StateSpace, shift: float) -> Iterator[tuple[Array, bool]]:
    """Orthonormal bases of the states or positions, each of which begins with the last, and whether it holds all."""
    is_structure = isinstance(model, Structure)
    size = model.order // 2 if is_structure else model.order
    # Velocities are divided by the shift, which makes them as large as positions.
    weights = np.repeat([1.0, 1 / shift], size)[:, None] if is_structure else np.ones((1, 1))
    factors, loads = factors_at(model, shift), ports_of(model)[0]
    states = GrowingColumns(model.order, _WIDEST, float)
    shapes = GrowingColumns(size, _WIDEST, float) if is_structure else states
    width = _FIRST_WIDTH
    while width <= _WIDEST:
        while states.count < width and loads.size:
            new = new_directions(states.matrix, weights * states_at(model, shift, loads, factors))
            states.append(new)
            if is_structure:
                shapes.append(new_directions(shapes.matrix, new[:size]))
            loads = mass_times(model, new / weights)
        yield shapes.matrix, not loads.size
        width = int(_WIDENING * states.count) if loads.size else _WIDEST + 1


def _projected(model: StateSpace, V: Array) -> StateSpace:
    if isinstance(model, Structure):
        small = model.mechanical.project(V, V)
        if model.mechanical.has_normal_modes:
            small = small._replace(M=(small.M + small.M.T) / 2, K=(small.K + small.K.T) / 2)
        return Structure(small)
    return StateSpace(V.T @ (model.A @ V), V.T @ model.B, model.C @ V, model.D, V.T @ mass_times(model, V), dt=model.dt)
