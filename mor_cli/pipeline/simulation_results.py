"""From the options of `simulate` to a signal, and from the runs to a report, a table and a drawing."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.files import sha256
from mor_cli.formats.signals import even_times, read_signal, write_table
from mor_cli.judge.claims import Basis
from mor_cli.models.base import Model, OperatingPoint
from mor_cli.models.port_conversion import loaded, with_ports
from mor_cli.models.ports import Ports
from mor_cli.models.units import name_and_unit
from mor_cli.models.waveform import Waveform
from mor_cli.options import is_path
from mor_cli.options.commands import Limits, Simulating
from mor_cli.options.goals import SignalOptions
from mor_cli.pipeline import Check, Simulation
from mor_cli.pipeline.report import simulation_report
from mor_cli.pipeline.simulation import Simulated, run_simulation
from mor_cli.pipeline.states import both_started
from mor_cli.pipeline.verdicts import Verdict, signal_verdict, verdict_keys
from mor_cli.reports.drawings import SimulationDrawing
from mor_cli.reports.escaping import spreadsheet_cell
from mor_cli.reports.wording import channel_names, time_symbol
from mor_cli.response.simulation.simulators import Run
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal


def simulation(model: Model, reduced: Model | None, options: Simulating, journal: Journal) -> Simulation:
    """Run the model, and the reduced one if there is one, as `mor simulate` does."""
    model, reduced = both_started(model, reduced, options.initial)
    fields = None
    if options.fields:
        from mor_cli.pipeline.fields import Fields

        fields = Fields([model, reduced] if reduced else [model], options, journal)
    (runs,) = _simulated(model, reduced, options, journal)
    times = runs.signal.times[runs.rows]
    if fields:
        fields.compute(runs.starts)
    point = model.operating_point if options.operating_point else None
    report = simulation_report("simulate", model, reduced, journal, _signal_keys(runs, options), options)
    offsets = point.outputs if point else 0.0
    tables = [runs.table(run) + own for run, own in zip(runs.runs, (offsets, offsets + runs.shift))]
    return Simulation(report, partial(_drawing, runs, point), times, tables[0], tables[1] if reduced else None, fields)


def check_in_time(model: Model, reduced: Model, limits: Limits, journal: Journal) -> Check:
    """The part of a check that runs both models under the signal. Under several loads, the worst counts."""
    options = Simulating.of(vars(limits) | {"solver": limits.effective_solver, "initial": None})
    loads = [loaded(model.ports, ohms) for ohms in limits.load or () if model.ports]
    all_runs = _simulated(model, reduced, options, journal, loads)
    worst = int(np.argmax([each.error.error.value + each.error.doubt for each in all_runs if each.error]))
    runs = all_runs[worst]
    if loads:
        journal.note(
            f"the signal is the incident wave, and its error is that of the outgoing waves between loads of "
            f"{loads[worst].references[0]:g} Ω"
        )
    limit = limits.max_signal_error
    verdicts = [] if limit is None else [_verdict(runs, limit, model, journal)]
    keys = _signal_keys(runs, options) | verdict_keys(verdicts) | dict.fromkeys(("errors", "stable", "unstable_order"))
    report = simulation_report("check", model, reduced, journal, keys, limits)
    return Check(report, partial(_drawing, runs, None), report["passed"])


def _verdict(simulated: Simulated, limit: float, model: Model, journal: Journal) -> Verdict:
    """The verdict on the signal error. A signal that moves no output has tested nothing, and so it fails."""
    assert simulated.error is not None
    if not np.isnan(simulated.error.by_output).all():
        return signal_verdict(simulated.error, limit, model, journal)
    if simulated.signal.values.any():
        cause = "drive other inputs, or for longer"
    elif model.dt:
        cause = "it is zero at every step of the model, so a pulse must last until a step"
    else:
        cause = "it is zero throughout"
    return Verdict("max-signal-error", False, f"no verdict: the signal moves no output; {cause}", None, limit)


def _simulated(
    model: Model, reduced: Model | None, options: Simulating, journal: Journal, loads: Sequence[Ports] = ()
) -> list[Simulated]:
    """Run the models under the options' signal, once the reduced one has the full one's channels and ports.

    With `loads`, both are run through each of those ports in turn.
    """
    models = [model]
    signal = None if options.signal is None else _signal_from(options, model, journal)
    if reduced is not None:
        models.append(reduced)
    if loads:
        return [
            run_simulation([with_ports(each, ports) for each in models], signal, options, journal) for ports in loads
        ]
    if reduced is not None and model.ports and reduced.ports:
        models[1] = with_ports(reduced, model.ports)
        if reduced.initial_state is not None and models[1].initial_state is None:
            raise InputError("the reduced model has other ports and an initial state; say --initial rest or steady")
    if signal and options.operating_point and model.operating_point:
        signal = signal._replace(values=signal.values - model.operating_point.inputs)
    shift = _shift_between(model, models[1], journal) if options.operating_point and reduced is not None else None
    return [run_simulation(models, signal, options, journal, shift)]


def _shift_between(full: Model, reduced: Model, journal: Journal) -> OperatingPoint | None:
    """The reduced model's operating point less the full one's. If it has none, it takes the full one's."""
    own, other = full.operating_point, reduced.operating_point
    if own and not other:
        journal.note("the second model has no operating point, so it takes that of the first")
    if own and other:
        return OperatingPoint(other.inputs - own.inputs, other.outputs - own.outputs)
    return other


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
    signal, runs = simulated.drawn()
    outputs = [run.outputs.values + shift for run, shift in zip(runs, (0.0, simulated.shift))]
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
    return Basis.SOLVED if run.is_exact else Basis.ITERATED
