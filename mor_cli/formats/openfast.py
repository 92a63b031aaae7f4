"""The linearizations that OpenFAST writes to .lin files."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.formats.notes import note
from mor_cli.formats.signatures import head_of
from mor_cli.formats.text import PARSING_FACTOR, decoded, numbers_in
from mor_cli.formats.tree import Tree, check_declared_size, unusable
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.resources import require_memory

_MATRIX = re.compile(r"^\s*([A-D]):\s*(\d+)\s*x\s*(\d+)\s*$", re.MULTILINE)
# Number, operating point (three values for an orientation), rotating frame, derivative order, description.
_SIGNAL = re.compile(r"\s*\d+\s+(.*?)\s[TF]\s+(?:\d+\s+)?(.*\S)")
_ROTATING = re.compile(r"(?m)^ *\d+ [-+.,\dE ]* T ")
# The rotor's state stands within so many bytes.
_HEADING = 10_000
# How the note on a turning rotor starts.
ONE_AZIMUTH = "this is the model at one azimuth,"


def read_linearization(path: Path) -> Tree:
    """A, B, C and D of a .lin file, with the names of its signals and states and its operating point."""
    require_memory(PARSING_FACTOR * path.stat().st_size, "parsing it", "use a larger machine", InputError)
    text = decoded(path.read_bytes())
    tree = dict[str, Any]()
    for header in _MATRIX.finditer(text):
        role = header[1]
        rows = int(header[2])
        columns = int(header[3])
        check_declared_size(role, (rows, columns))
        lines = [line for line in text[header.end() :].split("\n") if line.strip()][:rows]
        numbers = numbers_in(" ".join(lines), role)
        if len(numbers) != rows * columns:
            raise InputError(
                f"{role} should have {rows}×{columns} numbers and has {len(numbers)}; the file is truncated or "
                "was edited"
            )
        tree[role] = numbers.reshape(rows, columns)
    counts = dict(re.findall(r"Number of (continuous states|inputs|outputs):\s*(\d+)", text))
    states, inputs, outputs = (int(counts.get(key, 1)) for key in ("continuous states", "inputs", "outputs"))
    if not inputs:
        raise InputError("this linearization has no inputs; run OpenFAST with LinInputs set to 1 or 2")
    if not outputs:
        tree["C"] = unusable(
            "this linearization has no outputs; run OpenFAST with LinOutputs set to 1 or 2, or say --var C=FILE"
        )
        tree["D"] = np.zeros((0, 0))
    if not states and outputs:  # OpenFAST then writes D alone
        tree |= {"A": np.zeros((0, 0)), "B": np.zeros((0, inputs)), "C": np.zeros((outputs, 0))}
    if missing := [role for role in "ABCD" if role not in tree]:
        raise InputError(f"the matrix {missing[0]} is missing; the file is truncated, so copy it again")
    for side in ("Input", "Output"):
        key = f"{side.lower()}s"
        lines = [line for line in text.partition(f"Order of {key}:")[2].split("\n") if line.strip()]
        signals = [found for line in lines[2 : 2 + int(counts.get(key, 0))] if (found := _SIGNAL.match(line))]
        tree[f"{side}Name"] = [signal[2] for signal in signals]
        tree[f"{side}Offset"] = np.array([_offset(signal[1]) for signal in signals])
    table = text.partition("Order of continuous states:")[2].partition("Order of")[0]
    tree["StateName"] = [found[2] for line in table.split("\n") if (found := _SIGNAL.match(line))]
    if _ROTATING.search(text) and (rotor := _rotor_in(text))[0]:
        others = len(other_azimuths(path)) - 1
        way = (
            f"`mor reduce {path} --period auto` takes the {others} others beside it too"
            if others
            else "a whole revolution needs the other azimuths, and --period auto"
        )
        note(f"{ONE_AZIMUTH} that of {rotor[1]:g} rad, since states or signals turn with the rotor; {way}")
    return tree


def rotor_of(path: Path) -> tuple[float, float]:
    """The speed of the rotor in rad/s, and its azimuth."""
    return _rotor_in(decoded(head_of(path, _HEADING)))


def _rotor_in(text: str) -> tuple[float, float]:
    found = (re.search(rf"(?m)^\s*{label}:\s*(\S+)", text) for label in ("Rotor Speed", "Azimuth"))
    speed, azimuth = (float(numbers_in(each[1], "the rotor's state")[0]) if each else 0.0 for each in found)
    return speed, azimuth


def other_azimuths(path: Path) -> list[Path]:
    """NAME.1.lin, NAME.2.lin, … for any one of them."""
    if not (found := re.fullmatch(r"(.*)\.\d+\.lin", path.name)):
        return [path]
    return sorted(
        each for each in path.parent.iterdir() if re.fullmatch(rf"{re.escape(found[1])}\.\d+\.lin", each.name)
    )


def _offset(text: str) -> float:
    """An orientation is given by direction cosines, and its signal is a small angle from there."""
    words = text.replace(",", " ").split()
    return float(numbers_in(words[0], "an operating point")[0]) if len(words) == 1 else 0.0
