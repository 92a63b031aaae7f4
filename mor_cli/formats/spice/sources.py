"""V and I, and the sources that signals control: E, F, G, H, and B where it is linear."""

import re
from collections import defaultdict

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.circuit import IndependentSource
from mor_cli.formats.spice.expressions import plain_number
from mor_cli.formats.spice.instance import Instance
from mor_cli.formats.spice.linear import CircuitQuantity, Linear

_WAVEFORMS = (
    "pulse", "pu", "sin", "sine", "exp", "pwl", "pl", "sffm", "am", "pat", "lfsr", "stimulus", "wavefile", "trnoise",
    "trrandom",
)  # fmt: skip
# Each is followed by one value.
_SETTINGS = ("rser", "rpar", "cpar", "z0", "portnum", "m")
# The names that belong to a source's signal, and have no bearing on its impedance.
_OF_SIGNAL = {"dc", "ac", "acmag", "acphase", "distof1", "distof2", "pwr", "freq", "phase", "stimulus", "wavefile"}
_OF_WAVEFORM = {
    "r", "td", "file", "chan", "trigger", "tripdv", "tripdt", "time_scale_factor", "value_scale_factor", "scopedata",
}  # fmt: skip
_PORT_OHMS = 50.0
_EXPRESSION = re.compile(r"(?i)\s*+(value|vol|cur|v|i)\s*+(?:=|(?=[{']))(.*)")
_NOT_FOLLOWED = re.compile(r"(?i)[\s)](laplace|freq|table|tbl|chebyshev|pwl|delay|pole|opamp|transformer|vcr|vccap)\b")
_IN_FREQUENCY = re.compile(r"(?i)[\s)](laplace|freq|delay)\b")
_HEAD = re.compile(r"\S++[\s(]++[^\s,()]++[\s,]++[^\s,()]++\)?")


def add_independent(instance: Instance, card: Card) -> None:
    """Add a V or I source to the circuit, with any resistance and capacitance of its own."""
    circuit = instance.circuit
    letter = card.text[0].lower()
    if len(words := card._replace(text=card.text.replace("=", " ")).fields()[0]) < 3:
        raise card.refusal(f"{card.name} needs two nodes; add them")
    plus, minus = instance.node(words[1], card), instance.node(words[2], card)
    rest = [word.lower() for word in words[3:]]
    name = instance.prefix + words[0]
    named = card.fields()[1]
    waveform = next((word for word in rest if word in _WAVEFORMS), "")
    is_resistor = letter == "i" and "r" in named and not waveform  # LTspice's resistive load
    known = {*_SETTINGS, *_OF_SIGNAL, *(_OF_WAVEFORM if waveform or is_resistor else ())}
    if unknown := [key for key in named if key not in known] + [word for word in rest if word in ("tbl", "table")]:
        raise card.refusal(
            f"the parameter {unknown[0][:30]} of {card.name} is not known; write what it does as elements"
        )
    settings = {}
    for key in (*_SETTINGS, "r") if is_resistor else _SETTINGS:
        if key in rest[:-1]:
            settings[key] = rest.pop(rest.index(key) + 1)
            rest.remove(key)
    values = {key: instance.scope.value(text, card) for key, text in settings.items()}
    copies = instance.parallel(settings, card)
    if values.get("cpar"):
        circuit.elements["c"].append((plus, minus, values["cpar"] * copies))
    for key in ("rpar", "r"):
        if values.get(key) and copies:
            circuit.add_resistor(plus, minus, values[key] / copies)
    if is_resistor:
        return
    if letter == "v":
        ohms = values.get("rser", 0.0) + (values.get("z0", _PORT_OHMS) if "portnum" in values else 0.0)
        plus = circuit.behind(plus, ohms / (copies or 1.0))
        circuit.add_branch(name.lower(), plus, minus)
    is_idle = "portnum" not in values and all(word == "dc" or plain_number(word) == 0 for word in rest)
    # Where a node has the source's name, --ports means the node.
    is_port = circuit.is_driven(name.lower()) and (circuit.driven is None or name.lower() not in circuit.nodes)
    if "load" in rest and not is_port:
        raise card.refusal(f"{card.name} is a load, which is not linear at low voltages; delete that word")
    constant = 0.0 if is_port or waveform else _constant(instance, rest, card)
    if letter == "i":
        constant *= copies
    signal = waveform or ("ac" if "ac" in rest else "")
    circuit.sources.append(IndependentSource(name, letter, plus, minus, is_idle, not instance.prefix, constant, signal))


def _constant(instance: Instance, words: list[str], card: Card) -> float:
    """The value of a source that has no waveform."""
    value = words[words.index("dc") + 1 :] if "dc" in words else words
    return instance.scope.value(value[0], card) if value and value[0] not in _OF_SIGNAL else 0.0


def add_controlled(instance: Instance, card: Card) -> tuple[int, ...]:
    """Add the branch of a controlled voltage source and return its number, or return a current source's two nodes.

    What controls the source may stand on a later card, so `control` is called once all elements are there.
    """
    if not (head := _HEAD.match(card.text)):
        raise card.refusal(f"{card.name} needs two nodes and what controls it; add them")
    name, *ends = re.findall(r"[^\s,()]+", head[0])
    plus, minus = (instance.node(end, card) for end in ends[-2:])
    stated = _EXPRESSION.match(card.text, head.end())
    is_voltage = name[0] in "eEhH" or (name[0] in "bB" and stated is not None and stated[1] in "vV")
    return (instance.circuit.add_branch(instance.prefix + name.lower(), plus, minus),) if is_voltage else (plus, minus)


def control(instance: Instance, card: Card, driven: tuple[int, ...]) -> None:
    """Add the gains of a controlled source. `driven` is what `add_controlled` returned for it."""
    circuit = instance.circuit
    is_voltage = len(driven) == 1
    elements = circuit.elements
    head = _HEAD.match(card.text)
    if head and _IN_FREQUENCY.search(card.text, head.end() - 1):
        from mor_cli.formats.spice.shaped import shaped_parts

        if parts := shaped_parts(instance, card, head.end()):
            card, elements = parts[0], defaultdict(list)
            circuit.shaped.append((parts[1], elements))
    terms = _law(instance, card)
    copies = instance.parallel(card.fields()[1], card)
    if (parallel := card.fields()[1].get("rpar")) and not is_voltage and copies:
        circuit.add_resistor(driven[0], driven[1], instance.scope.value(parallel, card) / copies)
    if (parallel := card.fields()[1].get("cpar")) and not is_voltage:
        circuit.elements["c"].append((*driven, instance.scope.value(parallel, card) * copies))
    for signal, gain in terms.items():
        if not is_voltage:
            gain *= copies
        if signal[:1] == ("v",) and len(signal) in (2, 3):
            controls = (instance.node(name, card) for name in (*signal[1:], "0")[:2])
            elements["e" if is_voltage else "g"].append((*driven, *controls, gain))
        elif signal[:1] == ("i",) and len(signal) == 2:
            elements["h" if is_voltage else "f"].append(
                (*driven, instance.branch(signal[1], card), gain / instance.copies)
            )
        elif signal:
            raise card.refusal(f"{card.name} has a signal that is neither V(a), V(a,b) nor I(source); correct it")
        elif gain and elements is not circuit.elements:
            raise card.refusal(f"{card.name} filters a constant; write that as a source of its own")
        elif gain:
            plus, minus = circuit.branches[driven[0]][:2] if is_voltage else driven
            name = instance.prefix + card.fields()[0][0]
            circuit.sources.append(
                IndependentSource(name, "v" if is_voltage else "i", plus, minus, False, False, gain, "")
            )


def _law(instance: Instance, card: Card) -> dict[CircuitQuantity, float]:
    """The gain on each signal."""
    head = _HEAD.match(card.text)
    assert head is not None
    if found := _NOT_FOLLOWED.search(card.text, head.end() - 1):
        raise card.refusal(
            f"the {found[1].upper()} form of {card.name} is not read; write it as R, L, C and constant gains"
        )
    words, named = card.fields()
    letter = card.text[0].lower()
    known = {"m", "ic", "value", "vol", "cur", "v", "i", "gain", "tripdv", "tripdt"}
    if letter == "b" and "v" not in named:
        known |= {"r", "rpar", "cpar"}
    if unknown := set(named) - known:
        raise card.refusal(
            f"the parameter {min(unknown)[:30]} of {card.name} is not known; write what it does as elements"
        )
    if "r" in named:
        if not (ohms := instance.scope.value(named["r"], card)):
            raise card.refusal(f"{card.name} has no resistance; make it a resistor or a voltage source")
        return {("v", *map(str.lower, words[1:3])): 1 / ohms}
    if stated := _EXPRESSION.match(card.text, head.end()):
        law = instance.scope.linear(named.get(stated[1].lower(), stated[2]), card)
        return law.terms if isinstance(law, Linear) else {(): law}
    rest = [word for word in map(str.lower, words[3:]) if word not in ("vcvs", "vccs", "ccvs", "cccs")]
    if "gain" in named:
        rest.append(named["gain"])
    kind, width = ("v", 2) if letter in "eg" else ("i", 1)
    is_polynomial = rest[:1] == ["poly"] and len(rest) > 2 and rest[1].isdecimal() and len(rest[1]) < 5
    count, rest = (int(rest[1]), rest[2:]) if is_polynomial else (1, rest)
    has_gains = len(rest) > count * width if is_polynomial else len(rest) == width + 1
    if letter == "b" or not has_gains:
        raise card.refusal(f"{card.name} must be two nodes, what controls it, and a constant gain; correct it")
    gains = [instance.scope.value(word, card) for word in rest[count * width :]]
    if count == len(gains) == 1:
        subject = "the only coefficient of a POLY(1)"
        dialects = instance.deck.dialects
        if (
            not is_polynomial
            or dialects.by_convention(subject, "a gain", is_plain=True, ngspice="a constant") == "a gain"
        ):
            gains = [0.0, *gains]
    if any(gains[count + 1 :]):
        raise card.refusal(f"{card.name} is not linear: its polynomial has higher terms. Linearize it first")
    total = Linear({(): gains[0]})
    for k, gain in enumerate(gains[1 : count + 1]):
        total += Linear({(kind, *rest[k * width : (k + 1) * width]): gain})
    return total.terms
