"""A user's names in a simulator's language: safe, distinct, and with their units."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

from mor_cli.exports import Signal
from mor_cli.models.base import AnyModel, with_labels
from mor_cli.models.systems import StateSpace
from mor_cli.models.units import name_and_unit

# The units of a port's input and of its output.
_UNITS = {"impedance": ("A", "V"), "admittance": ("V", "A")}
# C99 tells names apart by their first 63 characters, and this leaves room for a prefix.
_LONGEST = 48


def signals(model: StateSpace) -> tuple[list[Signal], list[Signal]]:
    """The names and units of the inputs, and those of the outputs. Unnamed ones become u1, u2, … and y1, y2, …."""

    def side(names: tuple[str, ...], count: int, letter: str, place: int) -> list[Signal]:
        found = []
        for k in range(count):
            name = (names[k].strip() if names else "") or f"{letter}{k + 1}"
            unit = _UNITS.get(model.ports.kinds[k], ("", ""))[place] if model.ports else ""
            name, stated = name_and_unit(name)
            found.append(Signal(name, stated or unit))
        return found

    return side(model.input_names, model.inputs, "u", 0), side(model.output_names, model.outputs, "y", 1)


def identifier(text: str, prefix: str = "m", longest: int | None = _LONGEST) -> str:
    """The text in ASCII letters, digits and single underscores. It gets the `prefix` unless a letter comes first."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", unicodedata.normalize("NFKD", text))[:longest].strip("_")
    return word if word[:1].isalpha() else f"{prefix}{word}"


def spells(written: Signal, own: Signal) -> bool:
    """Whether a signal in a file has the model's unit, and its name as far as a language can hold that."""
    stem, found = (
        identifier(text, "", longest).replace("_", "").lower()
        for text, longest in ((own.name, _LONGEST), (written.name, None))
    )
    return written.unit == own.unit and stem in found


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def distinct(names: Iterable[str], taken: Collection[str] = ()) -> list[str]:
    """The names, with a number added to each that is `taken` or has come before, in upper or lower case."""
    used = {name.lower() for name in taken}
    found = []
    for name in names:
        choice = name
        count = 1
        while choice.lower() in used:
            count += 1
            choice = f"{name}_{count}"
        used.add(choice.lower())
        found.append(choice)
    return found


def printable(text: str) -> str:
    """The text on one line and in ASCII, which every simulator reads."""
    spelled = text.translate(str.maketrans({"∞": "inf", "≤": "<=", "×": "x", "µ": "u", "Ω": "ohm"}))
    return re.sub(r"[^ -~]", "_", spelled)


def with_signals(model: AnyModel, found: Sequence[Signal]) -> AnyModel:
    """The model with the names of a file's inputs and then outputs. Those that `signals` made up are left out."""
    if len(found) != model.inputs + model.outputs:
        raise ValueError(f"it names {len(found)} signals, and has {model.inputs + model.outputs}")

    def labels(side: Sequence[Signal], letter: str) -> tuple[str, ...]:
        if list(side) == [Signal(f"{letter}{k + 1}", "") for k in range(len(side))]:
            return ()
        return tuple(f"{name} [{unit}]" if unit else name for name, unit in side)

    inputs, outputs = found[: model.inputs], found[model.inputs :]
    return with_labels(model, input_names=labels(inputs, "u"), output_names=labels(outputs, "y"))


def described_as(written: Signal, description: str) -> Signal:
    """The signal under the name in its comment or description, if its identifier is a spelling of that."""
    described = Signal(description, written.unit)
    return described if spells(written, described) else written
