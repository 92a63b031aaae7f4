"""The file of --save-projection: made from a reduction, and read for the fields of its result."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mor_cli.formats.arrays import read_arrays
from mor_cli.formats.assembly.matrices import texts
from mor_cli.linalg.arrays import Array, dense, norm
from mor_cli.models.states import StateBasis, in_file_rows, rows_of, structure_of
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.options import is_path, origin_text
from mor_cli.pipeline.outcome import Outcome
from mor_cli.reducers.contract import Projection
from mor_cli.reducers.states.basis import basis_of
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.tolerances import PRINTED_DIGITS

# Only a basis that is right everywhere has this variable. It is the number of V's first rows that make the field.
_FIELD_ROWS = "field_rows"


class FieldBasis(NamedTuple):
    """From the states of a result to a field, with the names NODE:DIRECTION of its rows if they have any."""

    basis: StateBasis
    names: tuple[str, ...]


def projection_of(outcome: Outcome) -> Projection:
    if outcome.candidate.projection:
        return outcome.candidate.projection()
    method = outcome.job.method
    if not method.is_projection:
        raise ReductionError(f"{method.name} is not a projection; use the method bt")
    if outcome.job.goal.loads:
        raise ReductionError("a result that is made between loads is no projection of the model; drop --load")
    if outcome.job.model.ports or outcome.job.goal.passive:
        raise ReductionError("the result was made passive, and so has no basis; say --no-passive")
    raise ReductionError("the large model was interpolated, and so the result has no basis; say --solver dense")


def basis_variables(outcome: Outcome) -> dict[str, Any]:
    """W and V, and for a time-invariant model all that leads from the result's states to the rows of its file."""
    W, V = projection_of(outcome)
    job, model = outcome.job, outcome.job.model
    if not isinstance(model, StateSpace):
        return {"W": W, "V": V}
    variables = {"W": W, "V": V, "V_input": basis_of(outcome.candidate, outcome.prepared.transfer, job).V_input}
    variables = {name: in_file_rows(model, each) for name, each in variables.items() if each is not None}
    rows = rows_of(model)
    if rows.names:
        variables["DofName"] = rows.names
        places = [name.partition(":")[::2] for name in rows.names]
        if all(node.isdecimal() and direction.isdecimal() for node, direction in places):
            variables["node"], variables["direction"] = np.array(places, float).T[:, :, None]
    if job.method.selects_modes or (job.goal.states and job.goal.states.is_whole):
        variables[_FIELD_ROWS] = float(min(rows.size, len(variables["V"])))
    return variables | {"fingerprint": _fingerprint(outcome.candidate.model)[:, None]}


def read_basis(given: Any, result: StateSpace) -> FieldBasis:
    """The basis in a file, or in a dictionary of its variables, if it is that of this result and holds a field."""
    wanted = ("V", "V_input", "DofName", _FIELD_ROWS, "fingerprint")
    variables, where = read_arrays(Path(given), wanted) if is_path(given) else given, origin_text(given)
    if "V" not in variables:
        raise InputError(f"{where} holds no V; give --basis the file of --save-projection")
    if _FIELD_ROWS not in variables:
        raise InputError(
            f"the basis in {where} was made for the outputs alone, and can be far off elsewhere; reduce again with "
            "--whole-state"
        )
    arrays = {
        name: dense(as_matrix(each, name)) for name, each in variables.items() if name in wanted and name != "DofName"
    }
    own, stored = _fingerprint(result), arrays.get("fingerprint", np.zeros(0)).ravel()
    if own.shape != stored.shape or norm(own - stored) > PRINTED_DIGITS * norm(own):
        raise InputError(
            f"the basis in {where} is not that of this model; give the .mat, .npz or .h5 file that was written with "
            "it, with all of its inputs"
        )
    rows = slice(int(arrays[_FIELD_ROWS].item()))
    basis = StateBasis(arrays["V"][rows], arrays["V_input"][rows] if "V_input" in arrays else None)
    return FieldBasis(basis, tuple(texts(variables.get("DofName"))))


def _fingerprint(result: StateSpace) -> Array:
    """Numbers that change with the result's states and inputs: the rows' sums of A or K, and B, each of length 1."""
    structure = structure_of(result)
    dynamics, B = (structure.K, structure.B) if structure else (result.A, result.B)
    return np.concatenate([each / (norm(each) or 1.0) for each in (dense(dynamics).sum(axis=1), B.ravel())])
