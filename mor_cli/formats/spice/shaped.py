"""Controlled sources whose gain depends on frequency: LAPLACE, FREQ and DELAY, as each simulator spells them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.formats.spice.cards import Card
from mor_cli.formats.spice.instance import Instance
from mor_cli.models.formulas import Formula
from mor_cli.models.terms import Lag, Table

_BRACED = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_NODES = r"[\s(]+([^\s,(){}=]+)[\s,]+([^\s,(){}=]+)\)?\s+"
# What follows the source's own two nodes.
_PSPICE = re.compile(rf"(?is)\s*(laplace|freq)\s*=?\s*({_BRACED}|v\([^()]*\))\s*=?\s*(.*)")
_HSPICE = re.compile(rf"(?is)\s*(?:v?c[cv][cv]s\s+)?(laplace|freq|delay){_NODES}(.*)")
_LTSPICE = re.compile(r"(?is)(.*?)[\s)]laplace\s*=?\s*(.*?)(?:\s(?:window|nfft|mtol)\s*=.*)?")
_LTSPICE_TABLE = re.compile(r"(?is)(.*?)((?:\s+(?:mag|db|r_i|deg|rad))*)\s+freq\s*=?\s*(\(.*)")
_WORD = re.compile(rf"{_BRACED}|'[^']*'|[^\s,()]+")
_TABLE_WORDS = ("mag", "db", "r_i", "deg", "rad")
# The gain of a table's row that is zero.
_FAINTEST = 1e-30


def shaped_parts(instance: Instance, card: Card, start: int) -> tuple[Card, Any] | None:
    """The card of the same source without its factor in s, and that factor. `start` is where its two nodes end."""
    head, rest = card.text[:start], card.text[start:]
    name, factor = instance.prefix + card.name, None
    if found := _PSPICE.fullmatch(rest):
        plain = f"{head} value={{{found[2]}}}"
        factor = (
            instance.scope.formula(found[3], card)
            if found[1].lower() == "laplace"
            else _table(instance, card, found[3])
        )
    elif (found := _HSPICE.fullmatch(rest)) and card.text[0] in "eEgG":
        plain, form = f"{head} {found[2]} {found[3]} 1", found[1].lower()
        factor = {"laplace": _coefficients, "freq": _table, "delay": _delay}[form](instance, card, found[4])
    elif found := _LTSPICE.fullmatch(rest):
        plain = head + found[1] + ("" if card.text[0] in "bB" or "=" in found[1] else " 1")
        factor = instance.scope.formula(found[2], card)
    elif (found := _LTSPICE_TABLE.fullmatch(rest)) and card.text[0] in "bB":
        plain, factor = head + found[1], _table(instance, card, f"{found[2]} {found[3]}")
    if factor is None:
        return None
    if not isinstance(factor, Formula | Table | Lag):
        factor = 0.0 * Formula() + factor
    return card._replace(text=plain), replace(factor, name=name)


def _coefficients(instance: Instance, card: Card, text: str) -> Formula:
    """HSPICE's k0, k1, … / d0, d1, …, in rising powers of s."""
    sides: list[Any] = []
    for side in re.split(r"/(?=(?:[^']*'[^']*')*[^']*$)", text):
        polynomial: Any = 0.0
        for word in reversed(_WORD.findall(side)):
            polynomial = polynomial * Formula() + instance.scope.value(word, card)
        sides.append(polynomial)
    if len(sides) != 2 or not all(isinstance(side, Formula) for side in sides):
        raise card.refusal(f"{card.name} needs coefficients above and below one /; correct it")
    return Formula("/", tuple(sides))


def _delay(instance: Instance, card: Card, text: str) -> Lag:
    if (
        not (found := re.fullmatch(r"(?i)td\s*=\s*(\S+)\s*", text))
        or (time := instance.scope.value(found[1], card)) < 0
    ):
        raise card.refusal(f"{card.name} needs TD=TIME from 0 up, and nothing more; correct it")
    return Lag(time)


def _table(instance: Instance, card: Card, text: str) -> Table:
    """Rows of a frequency in hertz, decibels and degrees, unless words before them say otherwise."""
    text, _, delay = (*re.split(r"(?i)(\bdelay\s*=)", text, maxsplit=1), "", "")[:3]
    words = _WORD.findall(text.lower().replace("=", " "))
    stated = {word for word in words if word in _TABLE_WORDS}
    numbers = [instance.scope.value(word, card) for word in words if word not in stated]
    if len(numbers) % 3 or len(numbers) < 6 or numbers[0] < 0 or np.any(np.diff(numbers[::3]) <= 0):
        raise card.refusal(f"{card.name} needs rows of three numbers at two or more rising frequencies; correct it")
    hertz, first, second = np.reshape(numbers, (-1, 3)).T
    if "r_i" in stated:
        gains, phases = np.hypot(first, second), np.unwrap(np.arctan2(second, first))
    else:
        gains = first if "mag" in stated else 10 ** (first / 20)
        phases = (second if "rad" in stated else np.radians(second)) + np.pi * (gains < 0)
    if delay:
        phases = phases - 2 * np.pi * hertz * instance.scope.value(delay.strip(), card)
    logarithms = np.log(np.maximum(np.abs(gains), _FAINTEST)) + 1j * phases
    return Table("", tuple((2 * np.pi * hertz).tolist()), tuple(logarithms.tolist()))
