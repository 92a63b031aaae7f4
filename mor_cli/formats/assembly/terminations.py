"""How the ports of a circuit are ended when --inputs and --outputs drop them."""

import math
from collections.abc import Sequence

import numpy as np

from mor_cli.formats.assembly.channels import positions_of
from mor_cli.formats.notes import note
from mor_cli.models.base import Model, with_labels
from mor_cli.models.family import Family
from mor_cli.models.port_conversion import Mixing, mixed_model
from mor_cli.models.ports import ADMITTANCE, IMPEDANCE, USUAL_REFERENCE, Ports
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed
from mor_cli.runtime.quantities import ohms

_ENDS = {"open": math.inf, "short": 0.0}
# No line or cable has a lower impedance. A lower reference is chosen for the numbers' sake, as for a supply plane.
_LOWEST_LINE_IMPEDANCE = 25.0
# A port that is built for its reference reflects less than a tenth of the power.
_MATCHED_REFLECTION = 0.1**0.5


def with_terminations(model: Model, inputs: Sequence[int], outputs: Sequence[int], reading: Reading) -> Model:
    """The model with a load on each port that --terminate names. Such a port's input is still there, to be dropped.

    Dropping an input holds it at zero, which leaves an impedance port open, shorts an admittance port, and ends a
    scattering port in its reference. That serves where it is what the user means; otherwise they must say.
    """
    if not (ports := model.ports):
        if reading.terminate:
            raise InputError("--terminate needs a model whose inputs and outputs are ports; drop it")
        return model
    dropped = [k for k in range(model.inputs) if k not in inputs]
    loads = _loads(model, reading.terminate)
    if driven := [k for k in loads if k in inputs]:
        raise InputError(
            f"--terminate names {_names(model, driven)}, which is still an input; drop it with --inputs and --outputs"
        )
    unsaid = [k for k in dropped if k not in loads]
    # An entry such as S21 is defined with the other ports at rest. Only what remains a circuit raises the question.
    if set(inputs) == set(outputs) and (doubtful := [k for k in unsaid if not _has_usual_end(model, k, reading)]):
        first = _names(model, doubtful[:1])
        own = ports.references[doubtful[0]] if ports.references else USUAL_REFERENCE
        raise InputError(
            f"--inputs and --outputs drop {_names(model, doubtful)}, and the rest depends on what is connected there; "
            f"say --terminate {first}=open, {first}=short, or ohms as in {first}={own:g}"
        )
    for end in dict.fromkeys(_own_end(ports, k) for k in unsaid):
        words = {math.inf: "left open", 0.0: "shorted"}.get(end, f"ended in the reference, {end:g} Ω")
        note(f"{words}: {_names(model, [k for k in unsaid if _own_end(ports, k) == end])}; --terminate says otherwise")
    loads = {k: end for k, end in loads.items() if end != _own_end(ports, k)}
    return _loaded(model, Mixing.of_loads(ports, loads), list(loads)) if loads else model


def _loads(model: Model, entries: Sequence[str]) -> dict[int, float]:
    """The load in ohms that the entries of --terminate give to each port that they name."""
    loads: dict[int, float] = {}
    for entry in entries:
        port, _, text = (part.strip() for part in entry.rpartition("="))
        if not port:
            raise InputError(f"--terminate {entry} is not PORT=open, PORT=short or PORT=OHMS")
        end = _ENDS[text.lower()] if text.lower() in _ENDS else ohms(text, "--terminate", "open, short or ohms")
        if not end >= 0:
            raise InputError(f"--terminate {entry} is impossible; give ohms from 0 up")
        for k in positions_of([port], model.input_names, model.inputs, "--terminate", "ports"):
            if loads.setdefault(k, end) != end:
                raise InputError(f"--terminate ends {_names(model, [k])} in two ways; drop one")
    return loads


def _own_end(ports: Ports, k: int) -> float:
    """The load, in ohms, of a port whose input is zero."""
    if ports.kinds[k] == IMPEDANCE:
        return math.inf
    return 0.0 if ports.kinds[k] == ADMITTANCE else ports.references[k]


def _has_usual_end(model: Model, k: int, reading: Reading) -> bool:
    """Whether holding the input of port k at zero is what is usually meant by leaving it unused.

    An unused pin is open, a netlist's unused voltage source stays a source, and an unused line is matched.
    """
    ports = model.ports
    assert ports is not None
    if ports.kinds[k] == IMPEDANCE:
        return True
    if ports.kinds[k] == ADMITTANCE:
        return bool(ports.terminals) and not reading.port_kind
    if not isinstance(model, MeasuredResponse) or ports.references[k] < _LOWEST_LINE_IMPEDANCE:
        return False
    return bool(np.median(np.abs(model.values[:, k, k])) < _MATCHED_REFLECTION)


def _loaded(model: Model, mixing: Mixing, ended: list[int]) -> Model:
    """The model or measured response with loads on the `ended` ports."""
    if isinstance(model, MeasuredResponse):
        values = mixing.applied(model.values)
        if not (is_finite := np.isfinite(values).all(axis=(1, 2))).any():
            raise InputError("with those ends the other ports have no response; choose others with --terminate")
        if not is_finite.all():
            note(f"with those ends the response is infinite at {np.count_nonzero(~is_finite)} frequencies, which go")
        return with_labels(model, frequencies=model.frequencies[is_finite], values=values[is_finite])
    if isinstance(model, Family):
        raise model.needs_member("--terminate loads one model")
    if not isinstance(model, StateSpace):
        raise InputError(f"--terminate cannot load a {model.description}; drop it")
    loaded = mixed_model(model, mixing)
    if loaded.operating_point and loaded.operating_point.inputs[ended].any():
        raise InputError("a load would move the circuit's operating point; put it into the netlist instead")
    return loaded


def _names(model: Model, ports: Sequence[int]) -> str:
    return listed(model.input_names[k] if model.input_names else str(k + 1) for k in ports)
