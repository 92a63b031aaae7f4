"""The delays that a file states: at the signals, between them, and in the states."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.assembly.matrices import plainest
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.assembly.workspace import nonzero_variable, value_in_role
from mor_cli.formats.notes import note
from mor_cli.formats.tree import INNER_DELAYS, TERMS
from mor_cli.models.base import Delays, Model, with_labels
from mor_cli.models.delays import at_the_signals, delays_of, delays_text, shift_register
from mor_cli.models.mechanical import Structure
from mor_cli.models.systems import StateSpace
from mor_cli.models.terms import Lag, SystemWithTerms, Term, closed_by, with_rational_terms
from mor_cli.models.validation import as_matrix, checked_delays, checked_times, shape_text
from mor_cli.runtime.errors import InputError

_DELAYED_MATRIX = re.compile(r"(?i)A_delay_(\d+)")
_LIKE_A_DELAYED_MATRIX = re.compile(r"(?i)[A-EKM]_(delay(?:ed)?_?\d*)")


def with_signal_delays(model: Model, variables: Variables, is_member: bool) -> Model:
    """The model with the file's InputDelay, OutputDelay and IODelay. `is_member` says that it belongs to a sweep."""
    names = {role: nonzero_variable(variables, role) for role in ("InputDelay", "OutputDelay", "IODelay")}
    for role in ("Delay", "DeadTime", "InternalDelay"):
        if (name := nonzero_variable(variables, role)) and name not in variables.renamed.values():
            raise InputError(
                f"{name} may be a delay that the matrices lack; say --var InputDelay={name} if it is one of the "
                f"inputs, or --var {role}=0 for the model without it"
            )
    if not (role := next((role for role, name in names.items() if name), "")):
        return model
    if is_member or not isinstance(model, StateSpace):
        raise InputError(
            f"{names[role]} is a delay, which a {'family' if is_member else model.description} cannot hold; say --var "
            f"{role}=0 for the model without it"
        )
    inputs, outputs, between = (name and value_in_role(variables, role, name) for role, name in names.items())
    own = delays_of(with_labels(model, delays=checked_delays(model, inputs, outputs)))
    if between is not None:
        if (totals := checked_times(between, "IODelay", model.is_discrete)).size not in (1, model.D.size):
            raise InputError(f"IODelay has {totals.size} entries; give one, or one for each output and input")
        shared, left = at_the_signals(np.resize(totals, model.D.shape))
        if left.any():
            raise InputError(
                "IODelay is no sum of one delay for each input and one for each output; save the model as a tf object "
                "of MATLAB, or pick one input with --inputs after splitting it there"
            )
        own = Delays(own.inputs + shared.inputs, own.outputs + shared.outputs)
    model = with_labels(model, delays=own.unless_zero())
    note(f"its delays are {delays_text(model)}")
    return model


def closed_by_delays(model: StateSpace, variables: Variables) -> tuple[StateSpace, list[Term]]:
    """As in MATLAB's objects, the model's last outputs come back late as its last inputs."""
    times = variables.scope[INNER_DELAYS].tolist()
    return closed_by(model, list(map(Lag, times)), [1] * len(times))


def stated_terms(model: Model, variables: Variables) -> list[Term]:
    """Those of a netlist, or the matrices A_delay_1, A_delay_2, … with their times in StateDelay."""
    if TERMS in variables.scope:
        return list(variables.scope[TERMS])
    if variables.renamed.get("StateDelay", "") is None:
        return []
    names = {}
    for key in (*variables.scope, *variables.renamed):
        like = _LIKE_A_DELAYED_MATRIX.fullmatch(key)
        if not like or (like[1].lower() in variables.parameters and not variables.key("StateDelay")):
            continue
        if found := _DELAYED_MATRIX.fullmatch(key):
            names[int(found[1])] = key
        elif key not in variables.renamed.values():
            raise InputError(
                f"{key} may be a delayed term, and only A_delay_1, A_delay_2, … are read as such; give the signal that "
                "it delays a state of its own, or say --var StateDelay=0 for the model without delayed terms"
            )
    name = nonzero_variable(variables, "StateDelay") or (names and variables.key("StateDelay")) or None
    if not (names or name):
        return []
    times = (
        checked_times(value_in_role(variables, "StateDelay", name), "StateDelay", model.is_discrete)
        if name
        else np.zeros(0)
    )
    if sorted(names) != list(range(1, len(times) + 1)):
        raise InputError(
            f"StateDelay has {len(times)} times, and the file {len(names)} matrices; give A_delay_1, A_delay_2, … "
            "with one time for each, or say --var StateDelay=0 for the model without them"
        )
    if isinstance(model, Structure) or not isinstance(model, StateSpace):
        raise InputError("delayed states need one model with the matrices A, B and C; write it in that form")
    terms = []
    for number, time in enumerate(times, 1):
        matrix = as_matrix(plainest(variables.get(names[number])), names[number])
        if matrix.shape != model.A.shape:
            raise InputError(f"{names[number]} is {shape_text(matrix)} but A is {shape_text(model.A)}; they must match")
        terms.append(Term.of(Lag(float(time)), matrix))
    return [term for term in terms if term.rank]


def with_terms(model: Model, terms: list[Term], is_member: bool) -> Model:
    """The model with its further terms. In discrete time they become states."""
    if is_member or not isinstance(model, StateSpace):
        raise InputError("a family cannot hold inner delays or lines; choose one member, as with --at")
    if model.initial_state is not None:
        raise InputError("x0 is no whole initial state of a model with inner delays; say --var x0=0 to start from rest")
    if model.is_discrete:
        note("each sample of an inner delay became a state")
        registers = [term._replace(factor=StateSpace(*shift_register(term.factor.time))) for term in terms]
        return with_rational_terms(model, registers)
    return SystemWithTerms(model, terms)


def term_variables(model: SystemWithTerms) -> dict[str, Any]:
    """The variables from which `stated_terms` reads the terms back."""
    if others := [term.factor.name for term in model.terms if not isinstance(term.factor, Lag)]:
        raise InputError(f"no set of matrices holds {others[0]} exactly; use `mor reduce` with a --band")
    matrices = {f"A_delay_{k}": sparse.csc_array(term.left @ term.right) for k, term in enumerate(model.terms, 1)}
    return matrices | {"StateDelay": np.array([[term.factor.time for term in model.terms]])}
