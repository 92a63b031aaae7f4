"""Transmission lines: the ideal T, PSpice's lossy T, O with an LTRA model, and Y with a TXL model."""

import math
from collections.abc import Mapping

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.instance import Instance
from mor_cli.models.ports import USUAL_REFERENCE
from mor_cli.models.terms import Line

_MODELS = {"t": "trn", "o": "ltra", "y": "txl"}
_SPELLINGS = {"zo": "z0", "length": "len"}
_PER_LENGTH = ("r", "l", "g", "c")
# Initial conditions, and what steers a simulator's steps.
_NO_BEARING = {"ic", "v1", "v2", "i1", "i2", "rel", "abs", "compactrel", "compactabs"}
# A line that is given by a frequency is a quarter wave long there, unless it says otherwise.
_QUARTER_WAVE = 0.25


def add_line(instance: Instance, card: Card, name: str) -> None:
    """Add a branch for each end of the line, and the line that joins them."""
    words, named = card.fields()
    if len(words) not in (5, 6) or (len(words) == 5 and name[0] != "t"):
        raise card.refusal(f"{card.name} must be one line with four nodes, and its values or a model; correct it")
    given = {
        _SPELLINGS.get(key, key): text
        for each in (_of_model(instance, card, words[5:]), named)
        for key, text in each.items()
    }
    if unknown := set(given) - {"z0", "td", "f", "nl", "len", *_PER_LENGTH, *_NO_BEARING}:
        raise card.refusal(f"the parameter {min(unknown)[:30]} of {card.name} is not known; delete it")
    values = {key: instance.scope.value(text, card) for key, text in given.items() if key not in _NO_BEARING}
    if not all(isinstance(value, float) for value in values.values()):
        raise card.refusal(f"{card.name} is a line, which cannot follow a free parameter; fix that with --at")
    R, L, G, C = _totals(values, card)
    R, L, G, C = R / instance.copies, L / instance.copies, G * instance.copies, C * instance.copies
    line = Line(instance.prefix + words[0], R, L, G, C, math.sqrt(L / C) if L and C else R or USUAL_REFERENCE)
    nodes = [instance.node(word, card) for word in words[1:5]]
    first, second = (
        instance.circuit.add_branch(f"{instance.prefix}{name} {end}", *nodes[end : end + 2]) for end in (0, 2)
    )
    instance.circuit.lines.append((first, second, line))


def _of_model(instance: Instance, card: Card, names: list[str]) -> Mapping[str, str]:
    if not names:
        return {}
    model, kind = instance.definition.model(names[0]), _MODELS[card.text[0].lower()]
    if not model or [word.lower() for word in model.fields()[0][2:3]] != [kind]:
        raise card.refusal(f"{card.name} needs a .model {names[0][:30]} of the type {kind.upper()}; add it")
    instance.deck.require_fixed(names[0].lower(), is_parameter=False)
    if model in instance.deck.redefined:
        raise model.refusal(f"the model {names[0][:30]} is defined twice, in different ways; delete one of the two")
    # Words without a value, such as NOCONTROL, may follow one. They steer a simulator's steps.
    return {key: text if text[:1] in "{'" else next(iter(text.split()), "") for key, text in model.fields()[1].items()}


def _totals(values: Mapping[str, float], card: Card) -> tuple[float, ...]:
    """R, L, G and C over the whole length. With an impedance, HSPICE takes L for the length and TD as per length."""
    if min(values.values(), default=0.0) < 0:
        raise card.refusal(f"{card.name} has a negative value; correct it")
    if "z0" not in values and "len" in values and not values.keys() & {"td", "f", "nl"}:
        return tuple(values["len"] * values.get(key, 0.0) for key in _PER_LENGTH)
    if not values.get("z0") or values.keys() & {"r", "g", "c", "len"} or ("td" in values) == bool(values.get("f")):
        raise card.refusal(f"{card.name} needs Z0 with one of TD and F, or else LEN with R, L, G and C; correct it")
    delay = values["td"] * values.get("l", 1.0) if "td" in values else values.get("nl", _QUARTER_WAVE) / values["f"]
    return 0.0, delay * values["z0"], 0.0, delay / values["z0"]
