"""A SPICE subcircuit of resistors, capacitors and voltage-controlled sources.

Each state, input and output is the voltage of a node, into which controlled currents add the terms of its equation.
Those sources make no noise. The only resistors that do are there to give a passive part its thermal noise.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mor_cli.exports import Export, ExportJob, Written
from mor_cli.exports.block_form import block_form, in_sections, integrator_speed, speeds, state_responses
from mor_cli.exports.names import distinct, identifier, signals
from mor_cli.exports.networks import NETWORKS, Relaxation
from mor_cli.exports.noise import LARGEST_WITH_NOISE, NoiseSources, thermal_noise
from mor_cli.exports.schedule import ROLES, parameter_names, scheduled_pieces, weight_formulas
from mor_cli.exports.spice_cards import Cards, is_name
from mor_cli.exports.spice_delays import behind_lines, without_lines
from mor_cli.formats.answers import SIMULATORS
from mor_cli.formats.registry import NETLIST
from mor_cli.formats.spice.cards import cards_in
from mor_cli.formats.spice.circuit import Circuit
from mor_cli.formats.spice.dialects import Dialects
from mor_cli.formats.spice.flattening import flattened
from mor_cli.formats.spice.functions import RESERVED
from mor_cli.formats.spice.nodal_analysis import nodal_equations
from mor_cli.formats.spice.ports import Port, connected
from mor_cli.formats.spice.sorting import deck_of
from mor_cli.linalg.arrays import Array, power_of_two
from mor_cli.models.base import OperatingPoint, with_labels
from mor_cli.models.ports import ADMITTANCE, GROUND, IMPEDANCE, PORT_KINDS, SCATTERING, SIGNAL, Ports
from mor_cli.models.systems import StateSpace
from mor_cli.response.splitting.blocks import BlockForm
from mor_cli.runtime.errors import InputError, ReductionError

# A port's gain is taken at so many frequencies.
_GAIN_SAMPLES = 7
# A sensing resistor beyond these limits would swamp its neighbours.
_SENSING_OHMS = (1e-4, 1e9)
# A subcircuit of up to so many elements costs a simulator next to nothing, however small its netlist was.
_FEW_ELEMENTS = 250
# At any order, a port has so many elements: those of `_ports`, its output's conductance, and a source that feeds that.
_ELEMENTS_OF_ADMITTANCE, _ELEMENTS_OF_PORT = 4, 6
MEANINGS = {
    IMPEDANCE: "the input is the current into {0} and the output is v({0},{1})",
    ADMITTANCE: "the input is v({0},{1}) and the output is the current into {0}",
    SCATTERING: "the input and output are the power waves at ({0},{1}), against {2:g} ohm",
}


def _require(job: ExportJob) -> None:
    """Refuse a model that is discrete, or whose ports are unknown, do not suit --network, or are too many."""
    model = job.model
    if model.is_discrete:
        raise InputError("SPICE runs in continuous time, and the model is discrete; write a .fmu, .c or .mo file")
    if job.network and (model.D.size > 1 or job.port_kind == SIGNAL):
        raise InputError(
            f"--network needs one port, and the model has {model.inputs} inputs and {model.outputs} outputs; pick one "
            "with --inputs and --outputs, or drop --network"
        )
    could_have_ports = not model.ports and model.inputs == model.outputs
    if could_have_ports and job.port_kind not in (None, SIGNAL) and not job.network:
        raise InputError(f"the chosen inputs and outputs are not those of whole ports; say --port-kind {SIGNAL}")
    if could_have_ports and job.port_kind != SIGNAL and not job.network:
        raise InputError(
            f"the model does not say what its ports are; add --port-kind {', '.join(PORT_KINDS)}, or {SIGNAL} for "
            "separate input and output voltages"
        )
    if model.ports and job.source_elements and not job.port_kind:
        fewest = sum(_ELEMENTS_OF_ADMITTANCE if kind == ADMITTANCE else _ELEMENTS_OF_PORT for kind in model.ports.kinds)
        if _is_larger(job, fewest) and fewest > _FEW_ELEMENTS:
            raise ReductionError(
                f"a subcircuit with these pins has at least {fewest} elements, and the netlist only "
                f"{job.source_elements}; keep the netlist, or {_fewer_ports(job)}"
            )


def _write(job: ExportJob, simulators: tuple[str, ...] = ()) -> dict[str, str]:
    """The subcircuit, written for these `simulators`, or else for those of the netlist that the model came from.

    A netlist's parameter that the model depends on is *frozen*, unless it is a parameter of the family: the subcircuit
    accepts it, but stops the simulator for any other value.
    """
    ports = job.model.ports or Ports(())
    pins, terminals = _pins(job)
    simulators = simulators or ports.simulators
    shared = sorted({node for pair in terminals for node in pair} - {*pins, GROUND})
    cards = Cards(pins + shared, is_for_hspice="hspice" in simulators)
    add_elements = _network if job.network else _controlled_sources
    remarks = add_elements(cards, job, pins, terminals)
    name = ports.name if is_name(ports.name) else identifier(ports.name or job.name)
    if ports.name and name != ports.name:
        job.notes.append(f"the subcircuit is named {name}, since SPICE cannot spell {ports.name!r}")
    own, library = dict(ports.parameters), dict(ports.global_parameters)
    free = _free_parameters(job, own, library)
    frozen = library | {key: value for key, value in own.items() if key not in ports.idle_parameters}
    guarded = {key: (value, value) for key, value in frozen.items()}
    if job.family and job.family.knots:  # beyond its members, a sweep cannot follow its parameter
        guarded |= dict(zip(free, job.family.ranges.values()))
    cards.guard(guarded)
    if frozen:
        values = " ".join(f"{key}={value!r}" for key, value in frozen.items())
        remarks.append(f"It holds only for {values}. Any other value stops the simulator.")
    for key, (low, high) in job.family.ranges.items() if job.family else ():
        if (low, high) != (float(f"{low:g}"), float(f"{high:g}")):
            remarks.append(f"To all digits, it holds for {key} from {low!r} to {high!r}.")
    if len(simulators) == 1 and simulators[0] in SIMULATORS:
        remarks.append(f"It is written for {SIMULATORS[simulators[0]]}.")
    _require_smaller(job, cards.count)
    job.figures["elements"] = cards.count
    global_nodes = [node for node in shared if node[0] != "$"]
    return {"": cards.file([*job.about, *remarks], name, pins, free | own, library, global_nodes)}


def _require_smaller(job: ExportJob, count: int) -> None:
    """Refuse a subcircuit of `count` elements that would burden a simulator more than the netlist it came from."""
    if not _is_larger(job, count):
        return
    finding = f"the subcircuit has {count} elements, and the netlist only {job.source_elements}"
    if count <= _FEW_ELEMENTS:
        job.notes.append(f"{finding}, which will simulate at least as quickly")
        return
    order = _highest_order(job, count)
    if order > 0:
        way_out = f"accept the error of --order {order} or less, which a narrower --band lowers"
    else:
        way_out = _fewer_ports(job)
    raise ReductionError(f"at order {job.model.order} {finding}, so it was not written; keep the netlist, or {way_out}")


def _is_larger(job: ExportJob, count: int) -> bool:
    """Whether so many elements are more than the netlist has. No one netlist can take the place of a sweep."""
    return 0 < job.source_elements < count and not (job.family and job.family.knots)


def _fewer_ports(job: ExportJob) -> str:
    return f"keep fewer than its {job.model.inputs} ports with --ports, since each is coupled to all the others"


def _highest_order(job: ExportJob, count: int) -> int:
    """The highest order whose subcircuit is sure to be no larger than the netlist. It is below 1 if there is none.

    A state has a source from each input and each noise, one to each output, and up to 2.5 more elements. A port has
    eight of its own, and the feedthrough and its noise are a full and a triangular matrix. A family's matrices are
    full, so its `count` is scaled down instead, in proportion to the states and the ports.
    """
    ports = job.model.inputs
    if job.family:
        return int((job.model.order + ports) * job.source_elements / count) - ports
    without_states = 8 * ports + ports**2 + ports * (ports + 1) // 2
    return min(int((job.source_elements - without_states) / (3 * ports + 2.5)), job.model.order - 1)


def _parameter_names(job: ExportJob) -> list[str]:
    """The names of a family's parameters in SPICE.

    A netlist's own names stay as they are, since its instances use them. Any other must avoid SPICE's functions, and m,
    which counts the copies of an instance.
    """
    if not job.family:
        return []
    own = dict(job.model.ports.parameters if job.model.ports else ())
    return parameter_names(job.family, sorted({*RESERVED, "m"} - own.keys()))


def _free_parameters(job: ExportJob, own: dict[str, float], library: dict[str, float]) -> dict[str, float]:
    """A family's parameters with their defaults, which are the netlist's own values if it has them.

    Those are removed from `own` and `library`, which are left with the parameters that the subcircuit cannot follow.
    """
    if not (family := job.family):
        return {}
    free = {}
    for parameter, name, middle in zip(family.parameters, _parameter_names(job), family.middle.tolist()):
        key = parameter.name.lower()
        free[name] = own.pop(key, library.pop(key, middle))
        if not parameter.low <= free[name] <= parameter.high:
            job.warnings.append(
                f"the subcircuit's default, {name} = {free[name]:g}, is outside the range {parameter.low:g} to "
                f"{parameter.high:g}, so each instance must give a value"
            )
        if name != parameter.name:
            job.notes.append(f"the parameter {parameter.name} is named {name}, since SPICE has a use for that word")
    return free


def _controlled_sources(cards: Cards, job: ExportJob, pins: list[str], terminals: list[tuple[str, str]]) -> list[str]:
    """Adds the elements of any model, and returns the sentences about its pins."""
    form = in_sections(block_form(job))
    ports = job.model.ports
    inputs, outputs = cards.nodes("u", form.D.shape[1]), cards.nodes("y", len(form.D))
    late_inputs, late_outputs = inputs, outputs
    if form.delays:
        late_inputs = behind_lines(cards, inputs, "a", form.delays.inputs)
        late_outputs = behind_lines(cards, outputs, "q", form.delays.outputs)
    for node in [*(node for node in late_inputs if node not in inputs), *late_outputs]:
        cards.conductance(1, node)
    noise = _noise(job, form)
    if job.family:
        _scheduled(cards, job, inputs, outputs)
    else:
        deviations = _about_operating_point(cards, job.model.operating_point, late_inputs, outputs)
        _dynamics(cards, form, noise or NoiseSources.none(form), deviations, outputs)
    about_noise = "It has the thermal noise of its losses." if noise else "It makes no noise."
    if ports:
        return [*_ports(cards, ports, terminals, _typical_gains(form), late_outputs), about_noise]
    for pin, node in zip(pins, inputs):
        cards.add("E", 1, node, GROUND, pin, GROUND)
    for pin, node in zip(pins[len(inputs) :], late_outputs):
        cards.add("E", 1, pin, GROUND, node, GROUND)
    return [f"The first {len(inputs)} pins sense the inputs and the others drive the outputs, as voltages."]


def _noise(job: ExportJob, form: BlockForm) -> NoiseSources | None:
    """The thermal noise of a passive part. Any other part gets a note that it has none."""
    if not (ports := job.model.ports):
        return None
    if job.family:
        reason = "its losses depend on its parameters"
    elif form.order > LARGEST_WITH_NOISE:
        reason = f"it has more than {LARGEST_WITH_NOISE} states"
    elif noise := thermal_noise(form, ports):
        return noise
    else:
        reason = "only that of a passive part follows from its response"
    job.notes.append(f"the subcircuit makes no noise in a simulator, since {reason}")
    return None


def _network(cards: Cards, job: ExportJob, pins: list[str], terminals: list[tuple[str, str]]) -> list[str]:
    """Adds the elements of a Foster or Cauer network, and returns the sentences about its pins."""
    assert job.network is not None
    series, resistances, capacitances = NETWORKS[job.network](Relaxation.of(block_form(job)))
    plus, minus = terminals[0]
    is_ladder = job.network == "cauer"
    nodes = [*cards.nodes("x", len(resistances)), minus]
    if not series:
        nodes[0] = plus
    cards.add("R", series, plus, nodes[0])
    for node, following, resistance, capacitance in zip(nodes, nodes[1:], resistances, capacitances):
        cards.add("R", resistance if np.isfinite(resistance) else 0, node, following)
        cards.add("C", capacitance, node, minus if is_ladder else following)
    job.figures["network"] = {"kind": job.network, "series": series, "R": resistances, "C": capacitances}
    return [
        f"A {job.network.capitalize()} network: {MEANINGS[IMPEDANCE].format(plus, minus)}.",
        "Its inner nodes are not physical layers.",
    ]


def _about_operating_point(
    cards: Cards, point: OperatingPoint | None, inputs: list[str], outputs: list[str]
) -> list[str]:
    """Adds the constant currents, and returns the nodes that hold the inputs less their offsets."""
    if not point:
        return inputs
    deviations = cards.nodes("v", len(inputs))
    cards.feed(deviations, np.eye(len(inputs)), inputs)
    for node in deviations:
        cards.conductance(1, node)
    for node, offset in zip(deviations + outputs, np.append(-point.inputs, point.outputs)):
        cards.add("I", offset, GROUND, node)
    return deviations


def _pins(job: ExportJob) -> tuple[list[str], list[tuple[str, str]]]:
    """The pins, and the two of each port. A netlist's stay as they were, and so do its global nodes."""
    ports = job.model.ports
    inputs, outputs = signals(job.model)
    if ports and ports.terminals:
        own = list(dict.fromkeys([*ports.pins, *(pin for pair in ports.terminals for pin in pair if pin != GROUND)]))
        own = [pin for pin in own if pin not in ports.global_nodes]
        spelled = (pin if is_name(pin) else identifier(pin, "p") for pin in own)
        safe = dict(zip(own, distinct(spelled, ports.global_nodes)))
        return list(safe.values()), [(safe.get(plus, plus), safe.get(minus, minus)) for plus, minus in ports.terminals]
    names = [each.name for each in (inputs if ports else inputs + outputs)]
    if ports and not job.model.input_names:
        names = [f"p{k + 1}" for k in range(len(names))]
    pins = distinct((identifier(name, "p") for name in names), ["gnd", "ground", "time", "temper"])
    return pins, [(pin, GROUND) for pin in pins]


def _dynamics(cards: Cards, form: BlockForm, noise: NoiseSources, inputs: list[str], outputs: list[str]) -> None:
    """Adds the elements for x' = A x + B u + L w and y = C x + D u + W w + M₁ u', where w is the noise.

    Each state is the voltage of a capacitor. Its equation is divided by the speed of its block, so that all
    conductances are near 1 siemens. An integrator has no tie, which would move its pole.
    """
    states, sources = cards.nodes("x", form.order), cards.nodes("n", noise.to_outputs.shape[1])
    for node in sources:
        cards.add("R", 1, node, GROUND)
    for node, volts in zip(states, () if form.initial_state is None else form.initial_state):
        cards.start(node, volts)
    slowest = integrator_speed(form)
    for (rows, block), speed in zip(form.placed(), speeds(form)):
        is_integrator = np.abs(np.linalg.eigvals(block)).min() <= slowest
        for node in states[rows]:
            cards.add("C", 1 / speed, node, GROUND)
            if not is_integrator:
                cards.tie(node)
        gains = np.hstack([block, form.B[rows], noise.to_states[rows]]) / speed
        cards.feed(states[rows], gains, states[rows] + inputs + sources)
    cards.feed(outputs, np.hstack([form.C, form.D, noise.to_outputs]), states + inputs + sources)
    for slope in form.derivatives:
        # A gyrator holds a capacitor at the input's voltage. Its second node then shows the capacitor's current.
        time = 1 / speeds(form).max(initial=0.0) if form.order else np.abs(slope).max()
        held, rates = cards.nodes("h", len(inputs)), cards.nodes("d", len(inputs))
        for k in np.flatnonzero(slope.any(axis=0)):
            cards.add("C", time, held[k], GROUND)
            cards.add("G", 1, GROUND, held[k], rates[k], GROUND)
            cards.add("G", 1, GROUND, rates[k], inputs[k], held[k])
        cards.feed(outputs, slope / time, rates)


def _scheduled(cards: Cards, job: ExportJob, inputs: list[str], outputs: list[str]) -> None:
    """Adds the elements for a family's E x' = A x + B u and y = C x + D u, with gains that follow its parameters.

    Each state has a time constant τ, a node x and a node d. The currents into d add up to a row of A x + B u − E d/τ,
    which forces d = τ x'. That voltage drives a current into the capacitor τ at x. Every such node also has a
    conductance of zero, so that no simulator takes it for floating.
    """
    family = job.family
    pieces = scheduled_pieces(job)
    assert family is not None
    weights = formulas = weight_formulas(family, _parameter_names(job))
    if family.knots:
        weights = cards.nodes("k", len(pieces))
        for name, formula in zip(weights, formulas):
            cards.define(name, formula)
    A, B, C, D, E, u0, y0 = (np.stack([piece[role] for piece in pieces], axis=-1) for role in ROLES)
    # A state's τ is the ratio of its rows of E and A in the middle member, or the median τ if either row is zero.
    losses, masses = (np.abs(each @ family.weights(family.middle)).max(axis=1) for each in (A, E))
    times = np.where((losses > 0) & (masses > 0), masses / np.where(losses > 0, losses, 1), np.nan)
    times = power_of_two(np.nan_to_num(times, nan=np.nanmedian(times)))
    rows = 1 / power_of_two(np.maximum(losses, masses / times))[:, None, None]
    states, rates, deviations = cards.nodes("x", len(A)), cards.nodes("d", len(A)), cards.nodes("v", len(inputs))
    for node in states + rates:
        cards.conductance(0, node)
    for node in deviations:
        cards.conductance(1, node)
    for node, time in zip(states, times):
        cards.add("C", time, node, GROUND)
    for targets, controls in ((states, rates), (deviations, inputs)):
        cards.feed(targets, np.eye(len(targets)), controls)
    for targets, gains, controls in (
        (rates, rows * A, states),
        (rates, -rows * E / times[:, None], rates),
        (rates, rows * B, deviations),
        (outputs, C, states),
        (outputs, D, deviations),
    ):
        for row, column in np.ndindex(gains.shape[:2]):
            cards.weighted("G", gains[row, column], weights, GROUND, targets[row], controls[column], GROUND)
    for node, offsets in zip(deviations + outputs, np.concatenate([-u0, y0])):
        cards.weighted("I", offsets[0], weights, GROUND, node)


def _ports(
    cards: Cards, ports: Ports, terminals: list[tuple[str, str]], gains: Array, outputs: list[str]
) -> Iterator[str]:
    """Adds the elements that tie each port's two pins to its input node and its output node, and yields a sentence.

    An admittance port senses the voltage and draws the current y. The others sense the current i through a series
    resistance R, with a voltage source behind it. An impedance port has u = i, and a source of y − R·i, so that v = y.
    A scattering port has u = (v + R·i)/(2√R), and a source of 2√R·y. A sum of two voltages is two sources in series.
    """
    inputs, inner, between = (cards.nodes(letter, len(terminals)) for letter in "utw")
    for k, (kind, (plus, minus)) in enumerate(zip(ports.kinds, terminals)):
        ohms = ports.references[k] if kind == SCATTERING else gains[k]
        yield f"Port {k + 1}: {MEANINGS[kind].format(plus, minus, ohms)}."
        if kind == ADMITTANCE:
            cards.add("E", 1, inputs[k], GROUND, plus, minus)
            cards.add("G", 1, plus, minus, outputs[k], GROUND)
            continue
        cards.conductance(1 / ohms, plus, inner[k])
        if kind == SCATTERING:
            cards.add("E", 2 * np.sqrt(ohms), inner[k], minus, outputs[k], GROUND)
            cards.add("E", 0.5 / np.sqrt(ohms), inputs[k], between[k], plus, minus)
            cards.add("E", 0.5 / np.sqrt(ohms), between[k], GROUND, plus, inner[k])
        else:
            cards.add("E", 1 / ohms, inputs[k], GROUND, plus, inner[k])
            cards.add("E", 1, inner[k], between[k], outputs[k], GROUND)
            cards.add("E", -ohms, between[k], minus, inputs[k], GROUND)


def _typical_gains(form: BlockForm) -> Array:
    """For each port, the geometric mean of its own gain across the poles. Its sensing resistor gets that size."""
    rates = speeds(form) if form.order else np.ones(1)
    points = np.exp(1j) * np.geomspace(rates.min(), rates.max(), _GAIN_SAMPLES)
    gains = (state_responses(form, points) @ form.B + form.D).diagonal(axis1=1, axis2=2)
    return np.asarray(np.exp(np.log(np.clip(np.abs(gains), *_SENSING_OHMS)).mean(axis=0)))


def signal_ports(inputs: int, outputs: int) -> Ports:
    """The ports at the pins of separate signals: an input is given a voltage, and an output is open."""
    return Ports((ADMITTANCE,) * inputs + (IMPEDANCE,) * outputs)


def ports_at(circuit: Circuit, ports: Ports, terminals: Sequence[tuple[str, str]]) -> list[Port]:
    """The ports, connected to the circuit between these pairs of nodes."""
    references = ports.references or np.ones(len(ports.kinds))
    return connected(
        circuit,
        [
            Port(plus, kind, circuit.node(plus.lower()), circuit.node(minus.lower()), ohms=ohms)
            for kind, (plus, minus), ohms in zip(ports.kinds, terminals, references)
        ],
    )


def start_in(text: str, circuit: Circuit, size: int) -> Array | None:
    """The states of the nodal equations that the .ic cards give. Ground is the first node, and has no state."""
    if not (cards := re.findall(r"(?m)^\.ic v\((\w+)\)=(\S+)", text)):
        return None
    start = np.zeros(size)
    for node, volts in cards:
        start[circuit.nodes[node.lower()] - 1] = float(volts)
    return start


def _read(contents: Mapping[str, bytes], job: ExportJob) -> Written:
    """The model that nodal analysis of the written cards gives, through the model's own kind of ports."""
    model = job.model
    text, delays = without_lines(contents[""].decode(), model.inputs, model.outputs)
    deck = deck_of(cards_in(text, job.name), Dialects())
    pins, terminals = _pins(job)
    (definition,) = deck.children.values()
    if list(definition.pins) != pins:
        raise ValueError(f"its pins are {' '.join(definition.pins)}")
    # A family need not depend on each of its parameters, so these are set as an instance would, and not as by --at.
    for name, value in zip(map(str.lower, _parameter_names(job)), job.values):
        definition.parameters[name] = repr(value), definition.parameters[name][1]
    circuit = flattened(deck, definition, {})
    reachable = {*map(str.lower, pins), GROUND, *deck.global_nodes, *circuit.global_nodes}
    if missing := {node.lower() for pair in terminals for node in pair} - reachable:
        raise ValueError(f"{min(missing)} is not global")
    ports = model.ports or signal_ports(model.inputs, model.outputs)
    A, B, C, D, E, forcing = nodal_equations(circuit, ports_at(circuit, ports, terminals))[:6]
    B, C, D = B[:, : model.inputs], C[-model.outputs :], D[-model.outputs :, : model.inputs]
    if model.operating_point or forcing.any():
        B, D = np.column_stack([B, forcing]), np.column_stack([D, np.zeros(len(D))])
    return Written(with_labels(StateSpace(A, B, C, D, E), initial_state=start_in(text, circuit, len(B)), delays=delays))


EXPORT = Export(
    "SPICE",
    NETLIST.extensions,
    _write,
    _require,
    highest_derivative=1,
    is_circuit=True,
    read=_read,
    takes_operating_point=True,
    takes_network=True,
    takes_family=True,
    takes_initial_state=True,
    takes_delays=True,
)
FOR_HSPICE = replace(EXPORT, write=partial(_write, simulators=("hspice",)))
