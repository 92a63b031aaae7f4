"""V and I, and the sources that signals control: E, F, G, H, and B where it is linear."""

import re
from contextlib import suppress

from mor_cli.errors import InputError
from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.circuit import Source
from mor_cli.formats.spice.expressions import plain_number
from mor_cli.formats.spice.instance import Instance
from mor_cli.formats.spice.linear import Linear, Signal

_WAVEFORMS = frozenset(
    {"pulse", "sin", "sine", "exp", "pwl", "sffm", "am", "trnoise", "trrandom", "pat", "stimulus", "wavefile"}
)
# Each is followed by one value.
_SETTINGS = ("rser", "cpar", "z0", "portnum", "m")
_PORT_OHMS = 50.0
_EXPRESSION = re.compile(r"(?i)\s*+(value|vol|cur|v|i)\s*+(?:=|(?=[{']))(.*)")
_NOT_FOLLOWED = re.compile(r"(?i)[\s)](laplace|freq|table|tbl|chebyshev|pwl|delay|pole|opamp|transformer|vcr|vccap)\b")
_HEAD = re.compile(r"\S++[\s(]++[^\s,()]++[\s,]++[^\s,()]++\)?")


def add_independent(instance: Instance, card: Card) -> None:
    circuit, letter = instance.circuit, card.text[0].lower()
    if len(words := card._replace(text=card.text.replace("=", " ")).fields()[0]) < 3:
        raise card.refusal(f"{card.name} needs two nodes; add them")
    plus, minus, rest = (
        instance.node(words[1], card),
        instance.node(words[2], card),
        [word.lower() for word in words[3:]],
    )
    settings = {}
    for name in _SETTINGS:
        if name in rest[:-1]:
            settings[name] = rest.pop(rest.index(name) + 1)
            rest.remove(name)
    if not _WAVEFORMS.intersection(rest):
        for name in set(card.fields()[1]) - {*_SETTINGS, "dc", "ac"}:
            card.warn(f"the parameter {name[:30]} of {card.name} is not known, and was left out")
    values = {name: instance.scope.value(text, card) for name, text in settings.items()}
    copies, (constant, varies) = instance.parallel(settings, card), _constant(instance, rest, card)
    if values.get("cpar"):
        circuit.elements["c"].append((plus, minus, values["cpar"] * copies))
    if letter == "v":
        ohms = values.get("rser", 0.0) + values.get("z0", _PORT_OHMS) * ("portnum" in values)
        plus = circuit.behind(plus, ohms / (copies or 1.0))
        circuit.add_branch(instance.prefix + words[0].lower(), plus, minus)
    is_idle = "portnum" not in values and all(word == "dc" or plain_number(word) == 0 for word in rest)
    constant *= copies if letter == "i" else 1
    circuit.sources.append(
        Source(instance.prefix + words[0], letter, plus, minus, is_idle, not instance.prefix, constant, varies)
    )


def _constant(instance: Instance, words: list[str], card: Card) -> tuple[float, bool]:
    """A source's value, if it has no waveform; and whether it has that or an AC value. Here A means amperes."""
    value = words[words.index("dc") + 1 :] if "dc" in words else words
    if value and value[0] != "ac" and not _WAVEFORMS.intersection(words):
        text = value[0] if instance.deck.dialects.told == "hspice" else re.sub(r"^([-+\d.e]+)a\w*$", r"\1", value[0])
        with suppress(InputError):
            return instance.scope.value(text, card), "ac" in words
    return 0.0, bool(words)


def add_controlled(instance: Instance, card: Card) -> tuple[int, ...]:
    """Its two nodes, or the branch that it drives. What controls it may stand below, so `control` comes later."""
    if not (head := _HEAD.match(card.text)):
        raise card.refusal(f"{card.name} needs two nodes and what controls it; add them")
    name, *ends = re.findall(r"[^\s,()]+", head[0])
    plus, minus = (instance.node(end, card) for end in ends[-2:])
    stated = _EXPRESSION.match(card.text, head.end())
    is_voltage = name[0] in "eEhH" or (name[0] in "bB" and stated is not None and stated[1] in "vV")
    return (instance.circuit.add_branch(instance.prefix + name.lower(), plus, minus),) if is_voltage else (plus, minus)


def control(instance: Instance, card: Card, driven: tuple[int, ...]) -> None:
    circuit, is_voltage = instance.circuit, len(driven) == 1
    terms, copies = _law(instance, card), instance.parallel(card.fields()[1], card)
    for signal, gain in terms.items():
        gain *= 1 if is_voltage else copies
        if signal[:1] == ("v",) and len(signal) in (2, 3):
            controls = (instance.node(name, card) for name in (*signal[1:], "0")[:2])
            circuit.elements["e" if is_voltage else "g"].append((*driven, *controls, gain))
        elif signal[:1] == ("i",) and len(signal) == 2:
            circuit.elements["h" if is_voltage else "f"].append(
                (*driven, instance.branch(signal[1], card), gain / instance.copies)
            )
        elif signal:
            raise card.refusal(f"{card.name} has a signal that is neither V(a), V(a,b) nor I(source); correct it")
        elif gain:
            plus, minus = circuit.branches[driven[0]][:2] if is_voltage else driven
            name = instance.prefix + card.fields()[0][0]
            circuit.sources.append(Source(name, "v" if is_voltage else "i", plus, minus, False, False, gain, False))


def _law(instance: Instance, card: Card) -> dict[Signal, float]:
    """The gain on each signal."""
    head = _HEAD.match(card.text)
    assert head is not None
    if found := _NOT_FOLLOWED.search(card.text, head.end() - 1):
        raise card.refusal(
            f"the {found[1].upper()} form of {card.name} is not read; write it as R, L, C and constant gains"
        )
    (words, named), letter = card.fields(), card.text[0].lower()
    if unknown := set(named) - {"m", "ic", "value", "vol", "cur", "v", "i", "gain", "tripdv", "tripdt"}:
        raise card.refusal(
            f"the parameter {min(unknown)[:30]} of {card.name} is not known; write what it does as elements"
        )
    if stated := _EXPRESSION.match(card.text, head.end()):
        law = instance.scope.linear(named.get(stated[1].lower(), stated[2]), card)
        return law.terms if isinstance(law, Linear) else {(): law}
    rest = [word for word in map(str.lower, words[3:]) if word not in ("vcvs", "vccs", "ccvs", "cccs")]
    rest += [named["gain"]] if "gain" in named else []
    kind, width = ("v", 2) if letter in "eg" else ("i", 1)
    is_polynomial = rest[:1] == ["poly"] and len(rest) > 2 and rest[1].isdecimal() and len(rest[1]) < 5
    count, rest = (int(rest[1]), rest[2:]) if is_polynomial else (1, rest)
    if letter == "b" or len(rest) <= count * width or not (is_polynomial or len(rest) == width + 1):
        raise card.refusal(f"{card.name} must be two nodes, what controls it, and a constant gain; correct it")
    gains = [instance.scope.value(word, card) for word in rest[count * width :]]
    # A polynomial of one signal with one coefficient has that as its gain.
    gains = [0.0, *gains] if count == len(gains) == 1 else gains
    if any(gains[count + 1 :]):
        raise card.refusal(f"{card.name} is not linear: its polynomial has higher terms. Linearize it first")
    total = Linear({(): gains[0]})
    for k, gain in enumerate(gains[1 : count + 1]):
        total += Linear({(kind, *rest[k * width : (k + 1) * width]): gain})
    return total.terms
