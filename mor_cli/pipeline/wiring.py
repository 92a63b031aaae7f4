"""Joining a controller and a plant by the names of their signals."""

import re
from collections.abc import Sequence

import numpy as np

from mor_cli.formats.assembly.channels import with_channels
from mor_cli.formats.signal_units import units_differ
from mor_cli.linalg.arrays import padded
from mor_cli.models.base import Model, with_labels
from mor_cli.models.systems import StateSpace
from mor_cli.models.units import stated_unit
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import listed

# What python-control and Dymola call a signal that has no name.
_PLACEHOLDER = re.compile(r"([uy]\[\d+\])?")
# A word of a signal's name that marks it as a reference.
_REFERENCE = re.compile(r"(?i)(?<![a-z])(r|ref|reference|sp|setpoint|cmd|command|demand)(?![a-z])")


def wired(plant: StateSpace, controller: Model, has_stated_sign: bool, journal: Journal) -> StateSpace:
    """The plant with the signals of the loop first, in the controller's order, and then its others.

    For each reference input of the controller, the plant gets an output that stays zero. A disturbance there is then
    the reference, so the loop's sensitivity holds the response to it.
    """
    inputs = _joined(controller.output_names, plant.input_names, "outputs", "inputs", journal)
    references = _references(controller.input_names, plant.output_names)
    if references:
        journal.note(
            f"the plant has no output {listed(references)}, so the controller takes that from outside the loop"
        )
        plant = _with_idle_outputs(plant, references)
    outputs = _joined(controller.input_names, plant.output_names, "inputs", "outputs", journal, references)
    spare_inputs, spare_outputs = plant.inputs - controller.outputs, plant.outputs - controller.inputs
    is_larger = spare_inputs > 0 and spare_outputs > 0 and not (inputs or outputs)
    if is_larger and has_stated_sign:
        journal.note("the plant has more signals than the controller, so the loop joins its last ones, as lft does")
        inputs, outputs = list(range(spare_inputs, plant.inputs)), list(range(spare_outputs, plant.outputs))
    elif (spare_inputs and not inputs) or (spare_outputs and not outputs):
        way_out = "they must close a loop, so name the signals that do alike in both files"
        if is_larger:
            way_out += ". If those are the plant's last ones, as for lft and hinfsyn, say --feedback positive"
        raise InputError(
            f"--plant has {plant.inputs} inputs and {plant.outputs} outputs, but the controller has "
            f"{controller.outputs} outputs and {controller.inputs} inputs; {way_out}"
        )
    inputs += [k for k in range(plant.inputs) if k not in inputs]
    outputs += [k for k in range(plant.outputs) if k not in outputs]
    return with_channels(plant, inputs, outputs)


def _references(wanted: Sequence[str], offered: Sequence[str]) -> list[str]:
    """The controller's inputs that are no outputs of the plant, where that cannot be a slip in a name.

    That is so if they are named as references are, or if the others take all the plant's outputs.
    """
    if _are_placeholders(wanted) or _are_placeholders(offered) or not (places := _places_by_name(wanted, offered)):
        return []
    others = [name for k, name in enumerate(wanted) if k not in places]
    return others if len(places) == len(offered) or all(map(_REFERENCE.search, others)) else []


def _with_idle_outputs(plant: StateSpace, names: list[str]) -> StateSpace:
    C, D = (padded(matrix, plant.outputs + len(names)) for matrix in (plant.C, plant.D))
    extended = StateSpace(plant.A, plant.B, C, D, plant.E, dt=plant.dt)
    if delays := plant.delays:
        extended = with_labels(extended, delays=delays._replace(outputs=np.pad(delays.outputs, (0, len(names)))))
    return with_labels(extended, input_names=plant.input_names, output_names=(*plant.output_names, *names))


def _joined(
    wanted: Sequence[str],
    offered: Sequence[str],
    own: str,
    theirs: str,
    journal: Journal,
    references: Sequence[str] = (),
) -> list[int]:
    """Where each of the controller's signals stands among the plant's. Empty if they are joined by position."""
    if _are_placeholders(wanted) or _are_placeholders(offered) or list(wanted) == list(offered):
        return []
    places = _places_by_name(wanted, offered)
    if len(places) == len(wanted):
        found = list(places.values())
    elif _follow_one_order(wanted, offered) and all(k == place for k, place in places.items()):
        found = list(range(len(wanted)))
    else:
        missing = listed(name for k, name in enumerate(wanted) if k not in places)
        raise InputError(
            f"the controller's {own} {missing} are not among the {theirs} of --plant, which are {listed(offered, 12)}; "
            f"give them the same names, or join them by position with --var {own[:-1].capitalize()}Name=0"
        )
    for mine, place in zip(wanted, found):
        if units_differ(mine, offered[place]):
            raise InputError(f"the controller has {mine} and --plant has {offered[place]}; give both one unit")
    is_by_position = found == list(range(len(offered)))
    is_obvious = is_by_position and len(places) == len(wanted)
    if len(offered) > 1 and not (is_obvious or references):
        pairs = listed(f"{mine} to {offered[place]}" for mine, place in zip(wanted, found))
        journal.note(f"the controller's {own} are joined to the plant's {theirs}: {pairs}")
    return [] if is_by_position else found


def _are_placeholders(names: Sequence[str]) -> bool:
    return all(map(_PLACEHOLDER.fullmatch, names))


def _places_by_name(wanted: Sequence[str], offered: Sequence[str]) -> dict[int, int]:
    """From the index of each wanted name to its index among the offered, for the names that each side has once.

    Units are ignored, and so is case if that is needed to find them all.
    """
    keys, plant_keys = ([stated_unit(name)[0] for name in names] for names in (wanted, offered))
    if not set(keys) <= set(plant_keys):
        keys, plant_keys = ([key.casefold() for key in side] for side in (keys, plant_keys))
    return {k: plant_keys.index(key) for k, key in enumerate(keys) if plant_keys.count(key) == keys.count(key) == 1}


def _follow_one_order(wanted: Sequence[str], offered: Sequence[str]) -> bool:
    """Whether signals of other names still show that they belong together in turn.

    One signal does, and so do e1, e2 beside y1, y2, or e_pitch, e_roll beside pitch, roll, or signals that each have
    a unit of their own.
    """
    if len(wanted) != len(offered):
        return False
    marks = [_marks(names) for names in (wanted, offered)]
    units = [[stated_unit(name)[1] for name in names] for names in (wanted, offered)]
    have_own_units = units[0] == units[1] and len(set(units[0])) == len(wanted)
    have_own_marks = marks[0] == marks[1] and all(marks[0])
    differing = [mine for mine, other in zip(wanted, offered) if stated_unit(mine)[0] != stated_unit(other)[0]]
    return len(differing) <= 1 or have_own_units or have_own_marks


def _marks(names: Sequence[str]) -> list[set[str]]:
    """The words and numbers of each name that tell it from the others."""
    words = [set(re.findall(r"\d+|[^\W\d_]+", stated_unit(name)[0].casefold())) for name in names]
    return [own - set.intersection(*words) for own in words]
