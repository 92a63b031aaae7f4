"""MATLAB and Octave objects: linear models become variables, and the other objects say what to do."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from mor_cli.formats.assembly.matrices import texts
from mor_cli.formats.tree import INNER_DELAYS, TRANSFER_FUNCTION, Deferred, ModelArray, Tree, resolved, unusable
from mor_cli.linalg.arrays import Array
from mor_cli.models.delays import at_the_signals
from mor_cli.models.transfer import Entry, delayed, from_polynomials, from_roots
from mor_cli.runtime.errors import InputError

_STATE_SPACE_CLASSES, _CONVERTED_CLASSES = ("ss", "dss"), ("tf", "zpk", "idss")
_RESPONSE_CLASSES = ("frd",)
# The classes of objects that are parts of a model.
_PARTS = ("lti", "tfpoly", "ltipack.", "idpack.ssdata", "pmodel.ss", "param.Continuous")

_CONVERT = "in MATLAB, run sys = ss(sys) and save that"
_ADVICE = {
    **dict.fromkeys(("pid", "pidstd", "pid2", "idtf", "idpoly", "idproc", "idgrey", "genss", "uss"), _CONVERT),
    **dict.fromkeys(("idfrd", "genfrd"), "in MATLAB, run sys = frd(sys) and save that"),
    **dict.fromkeys(("sparss", "mechss"), "in MATLAB, run [A,B,C,D,E] = sparssdata(sys) and save those matrices"),
    **dict.fromkeys(("ltvss", "lpvss"), "in MATLAB, pick an operating point with psample and save that"),
}


def object_node(name: str, classname: str, properties: Callable[[], Any]) -> Deferred:
    """The node for an object of this class: a model, a part of one, or a refusal that says how to convert it.

    `properties` reads the object's fields, and is called only if the node is used.
    """
    if classname in _STATE_SPACE_CLASSES + _CONVERTED_CLASSES:
        return Deferred(partial(_models, name, properties), is_model=True, is_converted=classname in _CONVERTED_CLASSES)
    if classname in _RESPONSE_CLASSES:
        return Deferred(partial(_models, name, properties), is_model=True, is_converted=True, is_response=True)
    if classname in _PARTS or classname.startswith("ltipack."):
        return Deferred(properties)
    advice = _ADVICE.get(classname, "in MATLAB, save an ss object or the matrices A, B, C and D")
    return unusable(
        f"{name} is an object of class {classname}, not a state-space model; {advice}", classname in _ADVICE
    )


def _models(name: str, read_properties: Callable[[], Any]) -> Tree | ModelArray:
    """Today's objects keep their data under Data_; Octave's and early MATLAB's have it beside a parent `lti`."""
    properties = resolved(read_properties())
    if not isinstance(properties, Mapping):
        raise _old_array(name)
    shared = {**properties, **resolved(properties.get("lti", {}))}
    data = resolved(properties.get("Data_", {}))
    if isinstance(data, list):
        return ModelArray(Deferred(partial(_model, f"{name}(:,:,{k})", shared, each)) for k, each in enumerate(data, 1))
    return _model(name, shared, data)


def _model(name: str, shared: Tree, data: Any) -> Tree:
    """The variables of one LTI object: its matrices, transfer function or response, with its names and delays."""
    fields = {**shared, **resolved(data)}
    if "Structure" in fields:  # an identified model, whose noise model is left out
        structure = resolved(fields["Structure"])
        fields |= {role.lower(): resolved(structure[role])["Value_"] for role in "ABCD"}
    spellings = {
        "A": ("a",), "B": ("b",), "C": ("c",), "D": ("d",), "E": ("e",), "Ts": ("Ts", "tsam"),
        "InputName": ("InputName_", "InputName", "inname"),
        "OutputName": ("OutputName_", "OutputName", "outname"),
        "TimeUnit": ("TimeUnit_",),
    }  # fmt: skip
    tree = {role: fields[key] for role, keys in spellings.items() for key in keys if key in fields}
    for role in set("ABCDE") & set(tree):  # until MATLAB 7, each matrix was a cell with one entry for each model
        if isinstance(cells := resolved(tree[role]), list) and len(cells) > 1:
            raise _old_array(name)
        tree[role] = next(iter(cells), None) if isinstance(cells, list) else cells
    if not any(texts(tree.get("TimeUnit"))):
        tree["TimeUnit"] = "seconds"
    if "Response" in fields or "H" in fields:
        return {**tree, **_response(fields)}
    stored = resolved(fields.get("Delay", {}))
    places = (("Input", "InputDelay"), ("Output", "OutputDelay"), ("IO", "ioDelay"), ("Internal", "InternalDelay"))
    inputs, outputs, between, inner = (
        np.nan_to_num(np.asarray(resolved(stored.get(new, fields.get(old, 0))), float)) for new, old in places
    )
    if "A" not in tree:
        entries = _entries(fields)
        between = np.broadcast_to(between if between.any() else 0.0, (len(entries), len(entries[0])))
        is_coupled = [[bool(proper.C.any() or proper.D.any() or growing) for proper, growing in row] for row in entries]
        at_signals, left = at_the_signals(between, np.array(is_coupled))
        between = at_signals.totals
        if np.any(resolved(tree.get("Ts", 0))):
            entries = [list(map(delayed, row, samples)) for row, samples in zip(entries, left.tolist())]
        elif left.any():
            entries, inner = _with_delayed_entries(entries, left), left[left > 0]
        tree[TRANSFER_FUNCTION] = entries
    delays = {"InputDelay": inputs, "OutputDelay": outputs, "IODelay": between, INNER_DELAYS: inner.ravel()}
    if "Internal" in stored and np.size(resolved(stored["Internal"])):  # even one of zero has its signals
        tree[INNER_DELAYS] = inner.ravel()
    return tree | {role: times for role, times in delays.items() if times.any()}


def _with_delayed_entries(entries: list[list[Entry]], delays: Array) -> list[list[Entry]]:
    """Each entry with a delay moves to a further input. Its own input is a further output, to come back there."""
    zero, one = (from_polynomials([gain], [1.0]) for gain in (0.0, 1.0))
    places = list(zip(*np.nonzero(delays)))
    rows = [
        [zero if delays[i, j] else entry for j, entry in enumerate(row)]
        + [row[j] if i == k else zero for k, j in places]
        for i, row in enumerate(entries)
    ]
    return rows + [[one if column == j else zero for column in range(len(rows[0]))] for _, j in places]


def _old_array(name: str) -> InputError:
    return InputError(
        f"{name} is an array of models in an old layout; in MATLAB, pick one with sys = {name}(:,:,k) and save that"
    )


def _response(fields: Tree) -> Tree:
    """The variables of an frd object. It keeps its frequencies in radians, whatever unit it shows them in."""
    frequencies, values = (
        np.asarray(resolved(fields.get(new, fields.get(old)))) for new, old in (("Frequency", "w"), ("Response", "H"))
    )
    values = values if values.ndim == 3 else values.reshape(1, *values.shape)
    stored = resolved(fields.get("Delay", {}))
    period = float(np.ravel(resolved(fields.get("Ts", 0)))[0])
    inputs, outputs, channels = (np.asarray(resolved(stored.get(key, 0)), float) for key in ("Input", "Output", "IO"))
    delays = (inputs.reshape(1, -1) + outputs.reshape(-1, 1) + channels) * (abs(period) or 1)
    return {"omega": frequencies, "response": values * np.exp(-1j * frequencies.reshape(-1, 1, 1) * delays)}


def _entries(fields: Tree) -> list[list[Entry]]:
    """The entries of a tf or zpk object, by row. Its cells are listed column by column."""

    def cells(key: str) -> list[Any]:
        found = [resolved(cell) for cell in resolved(fields[key])]
        return [resolved(cell["poly"]) if isinstance(cell, Mapping) else cell for cell in found]

    if "num" in fields:
        entries = list(map(from_polynomials, cells("num"), cells("den")))
    else:
        entries = list(map(from_roots, cells("z"), cells("p"), np.ravel(resolved(fields["k"]), order="F")))
    if "IOSize_" in fields:
        outputs = int(np.ravel(resolved(fields["IOSize_"]))[0])
    else:
        outputs = len(texts(fields.get("outname", fields.get("OutputName"))))
    return [entries[row::outputs] for row in range(outputs)]
