"""From the options of `simulate` to a signal, and from the runs to a report, a table and a drawing."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.files import sha256
from mor_cli.formats.signals import even_times, read_signal, write_table
from mor_cli.judge.claims import Basis
from mor_cli.models.base import Model, OperatingPoint
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.units import name_and_unit
from mor_cli.models.waveform import Waveform
from mor_cli.options import is_path
from mor_cli.options.commands import Limits, Simulating
from mor_cli.options.goals import SignalOptions
from mor_cli.pipeline import Check, Simulation
from mor_cli.pipeline.check import compare_labels, require_comparable, signal_verdict, verdict_keys
from mor_cli.pipeline.report import simulation_report
from mor_cli.pipeline.simulation import Simulated, note_missed_peaks, run_simulation
from mor_cli.pipeline.wiring import in_order_of
from mor_cli.reports.drawings import SimulationDrawing
from mor_cli.reports.escaping import spreadsheet_cell
from mor_cli.reports.wording import channel_names, time_symbol
from mor_cli.response.simulation.simulators import Run
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal


def simulation(model: Model, reduced: Model | None, options: Simulating, journal: Journal) -> Simulation:
    """Run the model, and the reduced one if there is one, as `mor simulate` does."""
    runs = _simulated(model, reduced, options, journal)
    note_missed_peaks(runs, journal)
    point = model.operating_point if options.operating_point else None
    report = simulation_report("simulate", model, reduced, journal, _signal_keys(runs, options), options)
    tables = [runs.table(run) + point.outputs if point else runs.table(run) for run in runs.runs]
    times = runs.signal.times[runs.rows]
    return Simulation(report, partial(_drawing, runs, point), times, tables[0], tables[1] if reduced else None)


def check_in_time(model: Model, reduced: Model, limits: Limits, journal: Journal) -> Check:
    """The part of a check that runs both models under the signal."""
    options = Simulating.of(vars(limits) | {"solver": limits.effective_solver})
    runs = _simulated(model, reduced, options, journal)
    assert runs.error is not None
    limit = limits.max_signal_error
    verdicts = [] if limit is None else [signal_verdict(runs.error, limit, model, journal)]
    keys = _signal_keys(runs, options) | verdict_keys(verdicts) | dict.fromkeys(("errors", "stable", "unstable_order"))
    report = simulation_report("check", model, reduced, journal, keys, limits)
    return Check(report, partial(_drawing, runs, None), report["passed"])


def _simulated(model: Model, reduced: Model | None, options: Simulating, journal: Journal) -> Simulated:
    """Run the models under the options' signal, once the reduced one has the full one's channels and ports."""
    models = [model]
    signal = None if options.signal is None else _signal_from(options, model, journal)
    if reduced is not None:
        require_comparable(model, reduced)
        reduced = in_order_of(model, reduced)
        compare_labels(journal, model, reduced)
        models.append(with_ports(reduced, model.ports) if model.ports and reduced.ports else reduced)
    if signal and options.operating_point and model.operating_point:
        signal = signal._replace(values=signal.values - model.operating_point.inputs)
    return run_simulation(models, signal, options, journal)


def _signal_from(options: Simulating, model: Model, journal: Journal) -> Waveform:
    if not is_path(options.signal):
        return _signal_of_arrays(options, model)
    with journal.stage("load", f"reading {options.signal}"):
        signal, notes = read_signal(
            Path(options.signal),
            model,
            options.column,
            options.signal_step,
            options.signal_scale,
            options.operating_point,
        )
    journal.note(*notes)
    return signal


def _signal_of_arrays(given: SignalOptions, model: Model) -> Waveform:
    """A pair of times and values, an array whose first column is the time, or with a step only the values."""
    arrays = given.signal
    if given.column:
        raise InputError("`column` picks from a file; of an array, pass the columns that you want")
    if given.signal_step is not None:
        if isinstance(arrays, tuple) or not np.ndim(arrays):
            raise InputError("`signal_step` is for an array or a list of values, with no times; pass that, or drop it")
        arrays = even_times(len(arrays), given.signal_step, model), arrays
    elif isinstance(arrays, np.ndarray) and arrays.ndim == 2:
        arrays = arrays[:, 0], arrays[:, 1:]
    if not (isinstance(arrays, tuple | list) and len(arrays) == 2):
        raise InputError("a signal is a path, a pair (times, values), or an array with the times in its first column")
    signal = Waveform.of(*arrays)
    if (count := signal.values.shape[1]) != model.inputs:
        raise InputError(f"the signal has {count} columns and the model has {model.inputs} inputs; give one for each")
    return signal._replace(values=given.signal_scale * signal.values) if given.signal_scale else signal


def _signal_keys(simulated: Simulated, options: SignalOptions) -> dict[str, Any]:
    """The key `signal`, and what its figures rest on."""
    run, error, times = simulated.runs[0], simulated.error, simulated.signal.times
    places = np.array([np.abs(channel).argmax() for channel in run.outputs.values.T])
    peaks = run.outputs.values[places, np.arange(len(places))]
    path = os.fspath(options.signal) if is_path(options.signal) else None
    keys = {
        "path": path,
        "sha256": path and sha256([Path(path)]),
        "is_step": options.signal is None,
        "span": times[[0, -1]],
        "rows": len(times[simulated.rows]),
        "method": run.method,
        "accuracy": run.accuracy if run.doubts is not None else None,
        **(run.figures or {}),
        "peaks": np.abs(peaks) if np.iscomplexobj(peaks) else peaks,
        "peak_times": times[places],
    }
    claims = {"signal.peaks": _basis_of(run).value}
    if error:
        keys |= {
            "error": error.error.value,
            "time": error.error.time,
            "output": error.output + 1,
            "by_output": error.by_output,
        }
        claims["signal.error"] = error.error.basis.value
    return {"signal": keys, "claims": claims}


def _drawing(simulated: Simulated, point: OperatingPoint | None) -> SimulationDrawing:
    signal = simulated.signal
    outputs = [run.outputs.values for run in simulated.runs]
    errors = gaps = None
    if simulated.error:
        full, reduced = outputs
        sizes = np.abs(full).max(axis=0)
        errors = simulated.error.by_output
        with np.errstate(all="ignore"):  # the reduced model may be unstable
            gaps = (reduced - full).real / np.where(sizes > 0, sizes, 1.0)
    inputs = signal.values + point.inputs if point else signal.values
    offsets = point.outputs if point else np.zeros(outputs[0].shape[1])
    return SimulationDrawing(signal.times, inputs, outputs, offsets, errors, gaps)


def write_simulation(result: Simulation, model: Model, path: Path) -> None:
    """The time, the full model's outputs, and then those of the reduced one. A complex output takes two columns."""
    headings, columns = [], []
    for whose, table in {"": result.outputs, " reduced": result.reduced_outputs}.items():
        if table is None:
            continue
        parts = {" re": table.real, " im": table.imag} if np.iscomplexobj(table) else {"": table}
        for k, (name, unit) in enumerate(map(name_and_unit, channel_names(result.report, "output"))):
            headings += [_with_unit(f"{name}{whose}{part}", unit) for part in parts]
            columns += [values[:, k] for values in parts.values()]
    clock = "sample" if model.dt < 0 else _with_unit("time", model.time_unit and time_symbol(model.time_unit))
    titles = [str(spreadsheet_cell(heading)) for heading in headings]
    write_table(path, [clock, *titles], result.times, np.column_stack(columns))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _basis_of(run: Run) -> Basis:
    if run.is_of_surrogate:
        return Basis.FORECAST
    return Basis.SOLVED if run.is_exact else Basis.ITERATED
