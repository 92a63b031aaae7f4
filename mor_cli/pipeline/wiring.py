"""Joining a controller and a plant by the names of their signals."""

import re
from collections.abc import Sequence

from mor_cli.formats.assembly.channels import with_channels
from mor_cli.formats.signal_units import units_differ
from mor_cli.models.base import Model
from mor_cli.models.units import stated_unit
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.phrases import listed

# What python-control and Dymola call a signal that has no name.
_PLACEHOLDER = re.compile(r"([uy]\[\d+\])?")


def wired(plant: Model, controller: Model, journal: Journal) -> Model:
    """The plant with the signals that the controller names, in the controller's order."""
    inputs = _joined(controller.output_names, plant.input_names, "outputs", "inputs", journal)
    outputs = _joined(controller.input_names, plant.output_names, "inputs", "outputs", journal)
    if inputs or outputs:
        plant = with_channels(plant, inputs or range(plant.inputs), outputs or range(plant.outputs))
    if (plant.inputs, plant.outputs) != (controller.outputs, controller.inputs):
        raise InputError(
            f"--plant has {plant.inputs} inputs and {plant.outputs} outputs, but the controller has "
            f"{controller.outputs} outputs and {controller.inputs} inputs; they must close a loop"
        )
    return plant


def in_order_of(template: Model, model: Model) -> Model:
    """The model with its signals in the template's order, where both have the same names."""
    inputs = _permutation(model.input_names, template.input_names)
    outputs = _permutation(model.output_names, template.output_names)
    if inputs == sorted(inputs) and outputs == sorted(outputs):
        return model
    return with_channels(model, inputs or range(model.inputs), outputs or range(model.outputs))


def _permutation(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Where each wanted name stands among the names. It is empty unless both are the same distinct names."""
    if len(set(names)) < len(names) or sorted(names) != sorted(wanted):
        return []
    return [names.index(name) for name in wanted]


def _joined(wanted: Sequence[str], offered: Sequence[str], own: str, theirs: str, journal: Journal) -> list[int]:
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
    if len(offered) > 1 and not is_obvious:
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
