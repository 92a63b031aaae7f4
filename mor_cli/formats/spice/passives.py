"""R, C, L and K: their values, models, temperatures and parasitics."""

import math
import re
from collections.abc import Mapping

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.definitions import Definition
from mor_cli.formats.spice.functions import differs
from mor_cli.formats.spice.instance import Instance
from mor_cli.formats.spice.linear import Linear
from mor_cli.formats.spice.scope import Scope

_VALUE_NAMES = {"r": ("r", "res", "resistance"), "c": ("c", "cap", "capacitance"), "l": ("l", "ind", "inductance")}
_CHARGES = {"c": "q", "l": "flux"}
_PARASITICS = {"r": (), "c": ("rser", "lser", "rpar", "cpar", "rlshunt"), "l": ("rser", "rpar", "cpar")}
_THERMAL = {"tc", "tc1", "tc2", "tce", "temp", "dtemp", "t_abs", "t_rel_global", "tnom", "tref", "t_measured"}
# Initial conditions, noise, tolerances, ratings and part numbers.
_NO_BEARING = {
    *("ic", "noisy", "noise", "kf", "af", "dev", "lot", "tol"),
    *("pwr", "v", "irms", "ipk", "bv_max", "mfg", "pn", "type"),
}
# A value changes with the voltage or the current, or a core saturates.
_NOT_LINEAR = {"vc1", "vc2", "il1", "il2", "hc", "bs", "br"}
# LTspice's series resistance for an inductor that states none and is not coupled, and ngspice's for a resistor of 0.
_MILLIOHM = 1e-3
# In metres: the length and the width of a sheet resistor that states none.
_USUAL_SIDE = "10u"


def add_passive(instance: Instance, card: Card, is_coupled: bool) -> None:
    """Add an R, L or C to the circuit, with its parasitics. `is_coupled` says that a K card names it."""
    words, named = card.fields()
    letter = card.text[0].lower()
    circuit = instance.circuit
    if len(words) < 3:
        raise card.refusal(f"{card.name} needs two nodes and a value; add them")
    plus, minus = instance.node(words[1], card), instance.node(words[2], card)
    if len(words) == 4 and not named and not (words[3][0].isalpha() and instance.definition.model(words[3])):
        value = instance.scope.value(words[3], card)
        copies = instance.copies
        parasitics = {}
    else:
        value = _value(instance, card, letter)
        copies = instance.parallel(named, card)
        parasitics = {name: instance.scope.value(named[name], card) for name in _PARASITICS[letter] if name in named}
    if is_coupled and "m" in named and copies != instance.copies:
        raise card.refusal(f"simulators differ on the coupling of {card.name}, which has m=; divide its value instead")
    if not copies:
        return
    if parasitics:
        plus = _add_parasitics(instance, plus, minus, parasitics, copies)
    if letter == "c":
        circuit.elements["c"].append((plus, minus, copies * value))
    elif letter == "r":
        circuit.add_resistor(plus, minus, (value or _zero_ohms(instance)) / copies)
    else:
        name = instance.prefix + words[0].lower()
        if ohms := _series_resistance(instance, "rser" in parasitics or is_coupled, copies):
            # As in ngspice, the options that shunt every node reach this one too.
            circuit.add_resistor(minus, inner := circuit.node(f"{name} {len(circuit.nodes)}"), ohms)
            minus = inner
        circuit.add_branch(name, plus, minus, value / copies)


def _zero_ohms(instance: Instance) -> float:
    subject = "a resistor of zero ohms"
    usual = instance.deck.dialects.by_convention(subject, "a short", is_plain=True, ngspice="1 mΩ")
    return 0.0 if usual == "a short" else _MILLIOHM


def _add_parasitics(instance: Instance, plus: int, minus: int, values: Mapping[str, float], copies: float) -> int:
    """LTspice's: Rpar and Cpar across the terminals, and Rser and Lser in series. Returns the element's own end."""
    circuit = instance.circuit
    if values.get("rpar"):
        circuit.add_resistor(plus, minus, values["rpar"] / copies)
    if values.get("cpar"):
        circuit.elements["c"].append((plus, minus, values["cpar"] * copies))
    plus = circuit.behind(plus, values.get("rser", 0.0) / copies)
    if not values.get("lser"):
        return plus
    circuit.add_branch(f" {len(circuit.branches)}", plus, inner := circuit.inner_node(), values["lser"] / copies)
    if values.get("rlshunt"):
        circuit.add_resistor(plus, inner, values["rlshunt"] / copies)
    return inner


def _series_resistance(instance: Instance, is_settled: bool, copies: float) -> float:
    """What a simulator adds to an inductor: ngspice's option rseries once, and LTspice's milliohm to each copy."""
    added = instance.scope.option("rseries") or 0.0
    if is_settled or instance.scope.option("thev_induc"):
        return added
    subject = "an uncoupled inductor without Rser"
    usual = instance.deck.dialects.by_convention(subject, "ideal", is_plain=True, ltspice="in series with 1 mΩ")
    return added if usual == "ideal" else added + _MILLIOHM / copies


def _value(instance: Instance, card: Card, letter: str) -> float:
    """The value of an R, L or C, with its model and at its temperature."""
    words, named = card.fields()
    scope = instance.scope
    definition = instance.definition
    rest = [word for word in words[3:] if word.lower() != "noiseless"]
    models = [word for word in rest if definition.model(word)]
    model = definition.model(models[0]) if models else None
    texts = [word for word in rest if word not in models]
    texts += [named[name] for name in _VALUE_NAMES[letter] if name in named]
    of_model = _model_parameters(instance, model, letter) if model else {}
    given = {**of_model, **named}
    _require_understood(scope, card, letter, named, of_model)
    if _CHARGES.get(letter) in named and not texts:
        value = _slope(instance, named[_CHARGES[letter]], card)
    elif len(texts) == 1:
        value = scope.value(texts[0], card) * (_multiplier(instance, model, letter, of_model) if model else 1.0)
    elif not texts and "rsh" in of_model and ("l" in given or "w" in named):
        value = _sheet_resistance(scope, card, named, of_model)
    elif not texts and (own := [of_model[name] for name in _VALUE_NAMES[letter] if name in of_model]):
        value = scope.value(own[0], card)
    else:
        unknown = next((word for word in texts if word[0].isalpha()), None) if texts[1:] else None
        if unknown and unknown.lower() != "poly":
            raise card.refusal(f"there is no .model {unknown[:30]}; add it, or .include its file")
        raise card.refusal(f"{card.name} must be two nodes and one constant value; correct it")
    if "ac" in named and differs(scope.value(named["ac"], card), value):
        raise card.refusal(
            f"{card.name} has one value at DC and in time, and ac={named['ac'][:30]} in an AC analysis; keep the one "
            "that is meant"
        )
    if letter == "r" and not value:
        value = _zero_ohms(instance)
    return value * scope.value(named.get("scale", "1"), card) * _thermal_factor(scope, card, given)


def _sheet_resistance(scope: Scope, card: Card, named: Mapping[str, str], of_model: Mapping[str, str]) -> float:
    """rsh·(l − 2·short)/(w − 2·narrow). The option `scale` is the unit of l and w on the element alone."""
    if scope.option("scalm") not in (None, 1.0):
        raise card.refusal(f"the option scalm bears on {card.name}, and is not followed; give the resistance")
    sides = []
    for side, default, loss in (("l", "l", "short"), ("w", "defw", "narrow")):
        if side in named:
            drawn = scope.value(named[side], card) * (scope.option("scale") or 1.0)
        else:
            drawn = scope.value(of_model.get(side) or of_model.get(default, _USUAL_SIDE), card)
        sides.append(drawn - 2 * scope.value(named.get(loss) or of_model.get(loss, "0"), card))
    if not sides[1]:
        raise card.refusal(f"{card.name} has no width; correct it")
    return scope.value(of_model["rsh"], card) * sides[0] / sides[1]


def _model_parameters(instance: Instance, model: Card, letter: str) -> Mapping[str, str]:
    words, values = model.fields()
    instance.deck.require_fixed(words[1].lower(), is_parameter=False)
    if model in instance.deck.redefined:
        raise model.refusal(f"the model {words[1][:30]} is defined twice, in different ways; delete one of the two")
    if len(words) != 3 or words[2].lower() not in _VALUE_NAMES[letter]:
        raise model.refusal(
            f"the model {words[1][:30]} is not a plain one of an {letter.upper()} element; give a value in its place"
        )
    # A tolerance follows its value, as in R=1 DEV 5%.
    return {name: re.split(r"(?i)\s(?:dev|lot)\b", text)[0] for name, text in values.items()}


def _require_understood(
    scope: Scope, card: Card, letter: str, named: Mapping[str, str], of_model: Mapping[str, str]
) -> None:
    given = {**of_model, **named}
    if saturating := [name for name in given if name in _NOT_LINEAR and scope.value(given[name], card)]:
        raise card.refusal(f"{card.name} is not linear, by its {saturating[0]}; give it a constant value")
    known = {*_THERMAL, *_NO_BEARING, *_NOT_LINEAR, *_VALUE_NAMES[letter]}
    if letter == "r":
        known |= {"l", "w", "rsh", "defw", "short", "narrow", "ac"}
    own = {"m", "scale", _CHARGES.get(letter), *_PARASITICS[letter]}
    if unknown := [name for name in given if name not in known and (name not in own or name in of_model)]:
        raise card.refusal(
            f"the parameter {unknown[0][:30]} of {card.name} is not known; write what it does as elements"
        )


def _multiplier(instance: Instance, model: Card, letter: str, of_model: Mapping[str, str]) -> float:
    """The factor on an element's value: in PSpice and LTspice its model's own R, C or L, and elsewhere 1."""
    factor = instance.scope.value(of_model.get(letter, "1"), model)
    subject = f"the factor {letter.upper()}= of a .model whose element has a value too"
    if model.fields()[0][2].lower() in ("res", "cap", "ind"):  # PSpice's names for the types
        return instance.deck.dialects.by_convention(subject, factor, is_plain=True, ngspice=1.0, hspice=1.0)
    return instance.deck.dialects.choose(model, subject, factor, ngspice=1.0, hspice=1.0)


def _slope(instance: Instance, text: str, card: Card) -> float:
    """The capacitance or inductance that is the slope of LTspice's charge or flux, a function of x."""
    found = Scope(instance.deck, Definition(), instance.scope, {"x": Linear({("x",): 1.0})}).linear(text, card)
    if not isinstance(found, Linear) or set(found.terms) - {(), ("x",)}:
        raise card.refusal(f"{card.name} is not linear in its own x alone; give it a constant value")
    return found.terms[("x",)]


def _thermal_factor(scope: Scope, card: Card, given: Mapping[str, str]) -> float:
    """1 + tc1·ΔT + tc2·ΔT² + …, or 1.01^(tce·ΔT), for the rise ΔT above the nominal temperature."""

    def first(*names: str) -> float | None:
        return next((scope.value(given[name], card) for name in names if name in given), None)

    listing = [scope.value(text, card) for text in Card("", 0, f"tc {given.get('tc', '')}").fields()[0][1:]]
    coefficients = listing or [first("tc1") or 0.0, first("tc2") or 0.0]
    exponential = first("tce")
    if not (any(coefficients) or exponential):
        return 1.0
    own, measured = first("temp", "t_abs"), first("tnom", "tref", "t_measured")
    rise = first("dtemp", "t_rel_global") or 0.0
    # With no temperature stated anywhere, every simulator runs the circuit at its own nominal one.
    is_stated = own is not None or measured is not None or scope.option("tnom") is not None
    if is_stated or scope.stated_temperature() is not None:
        own = scope.temperature() + rise if own is None else own
        rise = own - (scope.nominal_temperature() if measured is None else measured)
    try:
        if exponential:
            return math.pow(1.01, exponential * rise)
        return 1 + sum(each * rise**power for power, each in enumerate(coefficients, 1) if each)
    except OverflowError:
        raise card.refusal(f"{card.name} has no finite value at its temperature; correct it") from None


def add_coupling(instance: Instance, card: Card) -> None:
    """Add the coefficient of a K card between each two of its inductors."""
    words, named = card.fields()
    words = [*words, *named.values()]
    circuit = instance.circuit
    if len(words) > 3 and instance.definition.model(words[-1]):
        raise card.refusal(
            f"{card.name} has the core {words[-1][:30]}, which is not linear; give inductances and a coefficient"
        )
    if len(words) < 4 or (factor := instance.scope.value(words[-1], card)) > 1 or factor < -1:
        raise card.refusal(f"{card.name} must be two inductors and a coefficient from −1 to 1; correct it")
    coils = [instance.branch(word, card) for word in words[1:-1]]
    is_inductor = all(word[0] in "lL" for word in words[1:-1])
    if len(set(coils)) < len(coils) or not is_inductor or any(circuit.branches[coil][2] < 0 for coil in coils):
        raise card.refusal(f"{card.name} must couple different inductors, none below 0 H; correct it")
    circuit.elements["k"] += [(first, second, factor) for first in coils for second in coils if first != second]
