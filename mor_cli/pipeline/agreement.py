"""What two models must agree in before any error between them means something. Every check starts here.

Where two readings of the files are possible, as with an unstated unit, the check is refused. Where the files are clear
and differ, it fails.
"""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.exports import export_for
from mor_cli.formats.assembly.channels import with_channels
from mor_cli.formats.signal_units import units_differ
from mor_cli.judge.channels import channel_text
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model, OperatingPoint, labelled_like, with_labels, with_states_like
from mor_cli.models.family import Family
from mor_cli.models.port_conversion import with_ports
from mor_cli.models.sampling import seconds_in
from mor_cli.models.systems import Response, StateSpace
from mor_cli.models.units import conversion, stated_unit
from mor_cli.pipeline.goals import is_netlist
from mor_cli.pipeline.stepped import in_one_time_base
from mor_cli.pipeline.verdicts import Verdict
from mor_cli.response.direct import steady_gain
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import listed
from mor_cli.tolerances import DEFAULT_ACCURACY, SAME_OPERATING_POINT, SAME_SAMPLE_TIME, VALUE_ROUNDING


def comparable(full: Model, reduced: Model, journal: Journal) -> tuple[Model, Model]:
    """The two models with one order of signals and one time base. A reduced one without ports takes the other's.

    Raises InputError unless the two have the same parameters, size, period, sample time and units.
    """
    if isinstance(reduced, Response):
        raise InputError(f"the reduced model is a {reduced.description}; give the data first, and then the model")
    if hasattr(reduced, "terms"):
        raise InputError(f"the second model is a {reduced.description}; give it first, and then its reduction")
    if reduced.source:
        journal.note(*(f"reduced model: {text}" for text in reduced.source.notes))
    _require_same_parameters(full, reduced)

    def require_same(described: Callable[[Model], str], way_out: str) -> None:
        if described(full) != described(reduced):
            raise InputError(
                f"the models cannot be compared: the full one has {described(full)} and the reduced one has "
                f"{described(reduced)}; {way_out}"
            )

    require_same(
        lambda model: f"size {model.outputs}×{model.inputs} (outputs × inputs)",
        "check that they belong together, and repeat any --inputs and --outputs of the reduction",
    )
    require_same(
        lambda model: f"period {model.period}" if model.period else "no period",
        "give the --period of the reduction, or check that they belong together",
    )
    full, reduced = in_one_time_base(full, reduced, journal)
    if isinstance(full, Response) or _is_for_a_simulator(full) or _is_for_a_simulator(reduced):
        reduced = _in_time_unit(reduced, full.time_unit, journal)
    require_same(
        lambda model: f"its time in {model.time_unit or 'seconds'}",
        "convert one with MATLAB's chgTimeUnit. A file that states no unit is in seconds; if both are really in the "
        f"same, say {'--var' if full.time_unit else '--reduced-var'} TimeUnit=0",
    )
    if not math.isclose(full.dt, reduced.dt, rel_tol=SAME_SAMPLE_TIME):
        require_same(
            _sampling_text, "give an unstated sample time with --dt, or else sample the continuous model first"
        )
    inputs = _matched_signals(full, reduced, "input", journal)
    outputs = _matched_signals(full, reduced, "output", journal)
    if inputs != sorted(inputs) or outputs != sorted(outputs):
        reduced = with_channels(reduced, inputs, outputs)
    return full, with_labels(reduced, dt=full.dt, ports=reduced.ports or full.ports)


def agreement_verdicts(full: Model, reduced: Model, journal: Journal) -> Iterator[Verdict]:
    """The verdicts on the ranges of any parameters, and on any operating point. The reduced model is `comparable`."""
    if isinstance(full, Family) and isinstance(reduced, Family):
        reason = _why_not_covered(full, reduced)
        yield Verdict("parameter-range", not reason, reason or "the reduced family covers the whole range")
        if reason:
            return
    if isinstance(full, Response) or not (full.operating_point or reduced.operating_point):
        return
    if not reduced.operating_point and _is_for_a_simulator(reduced) and not (is_netlist(full) and is_netlist(reduced)):
        journal.note("the reduced file has no offsets, so its signals are deviations from the operating point")
        return
    reason = next(filter(None, (_why_points_differ(*pair) for pair in _members(full, reduced))), None)
    yield Verdict("operating-point", not reason, reason or "the operating points agree")


def _sampling_text(model: Model) -> str:
    if not model.dt:
        return "continuous time"
    return f"sample time {model.dt:.8g}" if model.dt > 0 else "an unstated sample time"


def _is_for_a_simulator(model: Model) -> bool:
    """Such a file is in seconds, whatever the model was in from which it was made."""
    return model.source is not None and export_for(Path(model.source.path)) is not None


def _in_time_unit(model: Any, unit: str, journal: Journal) -> Model:
    """The same system with its time counted in another unit. A structure becomes one of first order."""
    if (model.time_unit or "seconds") == (unit or "seconds"):
        return model
    journal.note(f"the reduced model's time is converted from {model.time_unit or 'seconds'} to {unit or 'seconds'}")
    factor = seconds_in(unit) / seconds_in(model.time_unit)
    if model.is_discrete:
        model = with_labels(model, dt=model.dt / factor if model.dt > 0 else model.dt)
    elif isinstance(model, Family):
        powers = {"M": -2, "damping": -1, "Cv": -1} if model.is_second_order else {"A": 1, "B": 1}
        model = model.with_pieces(
            [{role: matrix * factor ** powers.get(role, 0) for role, matrix in piece.items()} for piece in model.pieces]
        )
    else:
        faster = StateSpace(model.A * factor, model.B * factor, model.C, model.D, model.E)
        model = with_labels(with_states_like(labelled_like(faster, model), model), source=model.source)
        model = with_labels(model, delays=model.delays and model.delays.times(1 / factor))
    return with_labels(model, time_unit=unit)


def _matched_signals(full: Model, reduced: Model, side: str, journal: Journal) -> list[int]:
    """Where each of the full model's inputs or outputs stands in the reduced one: by name, or else by position.

    Units, case and punctuation are left out of the names where that is needed to pair them, and keeps them distinct.
    """
    labels, own_labels = (getattr(each, f"{side}_names") for each in (full, reduced))
    places = list(range(getattr(full, f"{side}s")))
    if not (labels and own_labels):
        return places
    ignoring = f"--var {side.capitalize()}Name=0"
    names, own_names = labels, own_labels
    for plain in (lambda label: stated_unit(label)[0], lambda name: re.sub(r"[\W_]+", "", name.casefold())):
        if sorted(names) != sorted(own_names):
            simpler = [list(map(plain, each)) for each in (names, own_names)]
            names, own_names = simpler if len(set(simpler[0])) == len(set(names)) else (names, own_names)
    if sorted(names) == sorted(own_names) and len(set(names)) == len(names):
        places = [own_names.index(name) for name in names]
    elif moved := [name for k, name in enumerate(own_names) if name in names and names[k] != name]:
        raise InputError(
            f"the {side} {moved[0]} stands in another place in each model, and the other names differ; give both the "
            f"same names, or compare by position with {ignoring}"
        )
    elif names != own_names:
        journal.note(f"the two models name their {side}s differently, so they are compared by position")
    is_absolute = bool(full.operating_point and reduced.operating_point)
    for label, place in zip(labels, places):
        if units_differ(own_labels[place], label) or (is_absolute and _zeros_differ(own_labels[place], label)):
            raise InputError(
                f"the full model has the {side} {label}, and the reduced one {own_labels[place]}; give both one unit, "
                f"or if only the label is wrong, say {ignoring}"
            )
    return places


def _zeros_differ(first: str, second: str) -> bool:
    """Whether two units of one size count from different zeros, as kelvins and degrees Celsius do."""
    units = stated_unit(first)[1], stated_unit(second)[1]
    return all(units) and bool(conversion(*units).offset)


def _require_same_parameters(full: Model, reduced: Model) -> None:
    of_full, of_reduced = (getattr(model, "ranges", {}) for model in (full, reduced))
    if sorted(map(str.lower, of_full)) == sorted(map(str.lower, of_reduced)):
        return
    way_out = "choose one member with --at"
    if getattr(reduced, "knots", ()):
        way_out = f"give --sweep {next(iter(of_reduced))}=…, or {way_out}"
    elif of_reduced:
        options = " ".join(f"--param {name}={low:g}:{high:g}" for name, (low, high) in of_reduced.items())
        way_out = f"read the full one as for `mor reduce`, with {options}, or {way_out}"
    raise InputError(
        f"the parameters differ: the full model has {listed(of_full) or 'none'}, and the reduced one "
        f"{listed(of_reduced) or 'none'}; {way_out}"
    )


def _why_not_covered(full: Family, reduced: Family) -> str | None:
    ranges = {name.lower(): ends for name, ends in reduced.ranges.items()}
    for name, (low, high) in full.ranges.items():
        own_low, own_high = ranges[name.lower()]
        if (own_low > low and not math.isclose(own_low, low)) or (own_high < high and not math.isclose(own_high, high)):
            return (
                f"the reduced family holds for {name} from {own_low:g} to {own_high:g}, which does not cover {low:g} "
                f"to {high:g}"
            )
    return None


def _members(full: Any, reduced: Any) -> Iterator[tuple[Any, Any, str]]:
    """The pairs of models whose operating points decide, each with words that say where in a family it is.

    A family's offsets are straight between the corners of its range, and between the stored members of a sweep.
    """
    if not isinstance(full, Family):
        yield full, reduced, ""
        return
    names = [name.lower() for name in full.ranges]
    order = [names.index(name.lower()) for name in reduced.ranges]
    low, high = full.parameters[0][1:3]
    knots = [np.array([knot]) for knot in reduced.knots if low < knot < high]
    for values in (*full.values_at(full.corners), *knots):
        yield full.member(values), reduced.member(values[order]), f" at {full.text(values)}"


def _why_points_differ(full: Model, reduced: Any, place: str) -> str | None:
    """Two points agree if the reduced model, at rest with the full one's inputs, gives the full one's outputs."""
    if full.ports:
        reduced = with_ports(reduced, full.ports)
    at_zero = OperatingPoint(np.zeros(full.inputs), np.zeros(full.outputs))
    point, own = full.operating_point or at_zero, reduced.operating_point or at_zero
    way_out = ""
    if not (full.operating_point and reduced.operating_point) and not is_netlist(full):
        option = "--var" if full.operating_point else "--reduced-var"
        way_out = f". To compare only their deviations, say {option} InputOffset=0 {option} OutputOffset=0"
    outputs, slack = own.outputs, _rounding_of(point.outputs)
    if (moved := np.abs(point.inputs - own.inputs) > _rounding_of(point.inputs)).any():
        if not isinstance(reduced, StateSpace) or (gain := steady_gain(reduced)) is None:
            k = int(moved.argmax())
            return _difference(full, full.outputs + k, point.inputs[k], own.inputs[k], place + way_out)
        shift = point.inputs - own.inputs
        outputs, slack = outputs + gain @ shift, slack + DEFAULT_ACCURACY * np.abs(gain) @ np.abs(shift)
    if (is_off := np.abs(outputs - point.outputs) > slack).any():
        k = int(is_off.argmax())
        return _difference(full, k, point.outputs[k], outputs[k], place + way_out)
    return None


def _rounding_of(offsets: Array) -> Array:
    return np.asarray(SAME_OPERATING_POINT * np.abs(offsets) + VALUE_ROUNDING * np.abs(offsets).max())


def _difference(model: Model, channel: int, of_full: float, of_reduced: float, more: str) -> str:
    return (
        f"the operating points differ: {channel_text(model, channel)} rests at {of_full:.7g} in the full model, and at "
        f"{of_reduced:.7g} in the reduced one{more}"
    )
