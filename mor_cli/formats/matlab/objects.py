"""MATLAB and Octave objects: state-space ones become variables, and the other models say what to do."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.tree import Deferred, Tree, resolved, unusable

_STATE_SPACE_CLASSES = ("ss", "dss")

_CONVERT = "in MATLAB, run sys = ss(sys) and save that"
_ADVICE = {
    **dict.fromkeys(
        ("tf", "zpk", "pid", "pidstd", "pid2", "idss", "idtf", "idpoly", "idproc", "idgrey", "genss", "uss"), _CONVERT
    ),
    **dict.fromkeys(
        ("frd", "idfrd", "genfrd"), "it holds no matrices; in MATLAB, fit a model with ssest and save ss(sys)"
    ),
    **dict.fromkeys(("sparss", "mechss"), "in MATLAB, run [A,B,C,D,E] = sparssdata(sys) and save those matrices"),
    **dict.fromkeys(("ltvss", "lpvss"), "in MATLAB, pick an operating point with psample and save that"),
}


def object_node(name: str, classname: str, properties: Callable[[], Any]) -> Deferred:
    if classname in _STATE_SPACE_CLASSES:
        return Deferred(partial(_state_space, name, properties), is_model=True)
    if classname == "lti" or classname.startswith("ltipack."):  # the parts of a state-space object
        return Deferred(properties)
    advice = _ADVICE.get(classname, "in MATLAB, save an ss object or the matrices A, B, C and D")
    return unusable(
        f"{name} is an object of class {classname}, not a state-space model; {advice}", classname in _ADVICE
    )


def _state_space(name: str, read_properties: Callable[[], Any]) -> Tree:
    """Today's objects keep their matrices under Data_; Octave's and early MATLAB's have them beside a parent `lti`."""
    properties = resolved(read_properties())
    data = resolved(properties.get("Data_", properties)) if isinstance(properties, Mapping) else None
    if not isinstance(data, Mapping):
        raise InputError(f"{name} is an array of models; in MATLAB, pick one with sys = {name}(:,:,k) and save that")
    fields = {**properties, **resolved(properties.get("lti", {})), **data}
    delays = [
        *resolved(fields.get("Delay", {})).values(),
        *(fields.get(key, 0) for key in ("InputDelay", "OutputDelay", "ioDelay")),
    ]
    internal = resolved(resolved(fields.get("Delay", {})).get("Internal", []))
    if np.size(internal) or any(np.any(resolved(delay)) for delay in delays):
        raise InputError(
            f"{name} has time delays, which no finite set of matrices holds; in MATLAB, run sys = pade({name}, 4) "
            f"(continuous) or sys = absorbDelay({name}) (discrete) and save that"
        )
    spellings = {
        "A": ("a",), "B": ("b",), "C": ("c",), "D": ("d",), "E": ("e",), "Ts": ("Ts", "tsam"),
        "InputName": ("InputName_", "InputName", "inname"),
        "OutputName": ("OutputName_", "OutputName", "outname"),
        "TimeUnit": ("TimeUnit_",),
    }  # fmt: skip
    return {role: fields[key] for role, keys in spellings.items() for key in keys if key in fields}
