"""Layouts in which other tools store a model under other names."""

import itertools
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from mor_cli.formats.assembly.matrices import texts
from mor_cli.formats.notes import note
from mor_cli.formats.tree import Deferred, Tree, resolved
from mor_cli.linalg.arrays import dense
from mor_cli.models.validation import as_matrix, shape_text
from mor_cli.runtime.errors import InputError


def from_dymola(scope: Tree) -> Tree:
    """The variables of Dymola's dslin.mat, with its matrices and names added under their usual roles."""
    split = cache(partial(_split_dymola, scope))
    return {**scope, **{role: Deferred(partial(_entry, split, role)) for role in (*"ABCD", "InputName", "OutputName")}}


def from_suitesparse(scope: Tree) -> Tree:
    """The SuiteSparse collection calls its main matrix A whatever that is, and keeps the others in the struct aux."""
    aux = scope["aux"]
    if stated := re.search(r"Oberwolfach ([A-Z]) matrix", " ".join(texts(scope.get("notes")))):
        role = stated[1]
    else:
        role = "K" if "M" in aux and "K" not in aux else "A"
    return {"aux": aux, **aux, role: scope["A"]}


def _entry(split: Callable[[], Tree], role: str) -> Any:
    return split()[role]


def _split_dymola(scope: Tree) -> Tree:
    """dslin.mat holds [A B; C D], the number of states, and the names of the states, inputs and outputs."""
    whole = dense(as_matrix(resolved(scope["ABCD"]), "ABCD"))
    states = int(np.ravel(resolved(scope["nx"]))[0])
    names = texts(scope.get("xuyName"))
    if not 0 <= states <= min(whole.shape):
        raise InputError(f"nx is {states}, but ABCD is {shape_text(whole)}; linearize the model again")
    inputs = whole.shape[1] - states
    if any("binTrans" in line for line in texts(scope.get("Aclass"))):
        names = ["".join(letters) for letters in itertools.zip_longest(*names, fillvalue=" ")]
    names = [name.partition("\0")[0].strip() for name in names]
    (A, B), (C, D) = (np.hsplit(rows, [states]) for rows in np.vsplit(whole, [states]))
    outputs = names[states + inputs :]
    if not len(C):
        note("the linearization has no outputs, so its states are the outputs")
        C = np.eye(states)
        D = np.zeros((states, inputs))
        outputs = names[:states]
    return {"A": A, "B": B, "C": C, "D": D, "InputName": names[states : states + inputs], "OutputName": outputs}
