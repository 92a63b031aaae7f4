"""From the arguments of `simulate` to a signal, and from its runs to a result."""

import os
from pathlib import Path

import numpy as np

from mor_cli.api.goals import recorded
from mor_cli.api.results import Check, Simulation
from mor_cli.api.wiring import in_order_of
from mor_cli.errors import InputError
from mor_cli.formats.files import sha256
from mor_cli.formats.signals import even_times, read_signal
from mor_cli.models.base import Model
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.waveform import Waveform
from mor_cli.options import Limits, Settings, Signal, Simulating
from mor_cli.pipeline.check import compare_labels, require_comparable, signal_verdict
from mor_cli.pipeline.simulation import Simulated, note_missed_peaks, run_simulation
from mor_cli.reports import keys
from mor_cli.reports.keys import Report
from mor_cli.reports.transients import Transients, signal_keys
from mor_cli.runtime.journal import Journal


def _simulated(
    model: Model, reduced: Model | None, given: Signal | None, options: Simulating, solver: str, journal: Journal
) -> tuple[Simulated, Report]:
    """The runs, and the keys that they add to a report."""
    models, signal = [model], None if given is None else _signal_from(given, model, options.operating_point, journal)
    if reduced is not None:
        require_comparable(model, reduced)
        reduced = in_order_of(model, reduced)
        compare_labels(journal, model, reduced)
        models.append(with_ports(reduced, model.ports) if model.ports and reduced.ports else reduced)
    if options.operating_point and not model.operating_point:
        raise InputError(
            "the model has no operating point; store InputOffset and OutputOffset in its file, or drop "
            "--operating-point"
        )
    if signal and options.operating_point and model.operating_point:
        signal = signal._replace(values=signal.values - model.operating_point.inputs)
    runs = run_simulation(models, signal, options, solver, journal)
    path = _path_of(given)
    origin = {"path": path, "sha256": path and sha256([Path(path)]), "is_step": given is None}
    return runs, signal_keys(runs, origin)


def simulation(
    model: Model, reduced: Model | None, given: Signal | None, options: Simulating, solver: str, journal: Journal
) -> Simulation:
    runs, own_keys = _simulated(model, reduced, given, options, solver, journal)
    note_missed_peaks(runs, journal)
    transients = Transients(runs, model, model.operating_point if options.operating_point else None)
    asked = vars(options) | {"solver": solver} | (given.recorded() if given else {})
    report = keys.simulation_report("simulate", model, reduced, journal, own_keys, asked)
    outputs = transients.outputs()
    return Simulation(report, transients, transients.times, outputs[0], outputs[1] if outputs[1:] else None)


def checked_on(
    model: Model, reduced: Model, given: Signal, limits: Limits, settings: Settings, journal: Journal
) -> Check:
    """The part of a check that is in time."""
    runs, own_keys = _simulated(model, reduced, given, Simulating(), settings.effective_solver, journal)
    assert runs.error is not None
    limit = limits.max_signal_error
    verdicts = [] if limit is None else [signal_verdict(runs.error, limit, model, journal)]
    own_keys |= keys.verdict_keys(verdicts) | {"errors": None, "stable": None, "unstable_order": None}
    asked = recorded(limits) | settings.recorded() | given.recorded()
    report = keys.simulation_report("check", model, reduced, journal, own_keys, asked)
    return Check(report, Transients(runs, model), report["passed"])


def _path_of(given: Signal | None) -> str | None:
    return os.fspath(given.source) if given and isinstance(given.source, str | os.PathLike) else None


def _signal_from(given: Signal, model: Model, is_absolute: bool, journal: Journal) -> Waveform:
    if (path := _path_of(given)) is None:
        return _signal_of_arrays(given, model)
    with journal.stage("load", f"reading {path}"):
        signal, notes = read_signal(Path(path), model, given.column, given.signal_step, given.signal_scale, is_absolute)
    journal.note(*notes)
    return signal


def _signal_of_arrays(given: Signal, model: Model) -> Waveform:
    """A pair of times and values, an array whose first column is the time, or with a step only the values."""
    arrays = given.source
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
