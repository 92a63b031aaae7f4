"""Which column of a signal drives which input."""

import re
from collections.abc import Callable, Sequence

from mor_cli.formats.notes import note
from mor_cli.formats.tables.headings import Column, is_time, unit_at_end
from mor_cli.formats.tables.logs import Log
from mor_cli.formats.tables.time_tables import value_places
from mor_cli.models.base import Model
from mor_cli.models.units import stated_unit
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

# Names that only count the inputs, as u1, u[0] and in2 do.
_PLACEHOLDER = re.compile(r"(?i)(?:u|in|input)[ _(\[]?(\d+)[)\]]?")
# Ever looser ways to spell a name. The first that finds it counts, so that p and P may be two inputs.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str.strip,
    lambda text: stated_unit(text)[0],
    lambda text: re.sub(r"[\s_']+", "", stated_unit(text)[0].casefold()),
)


def input_labels(model: Model) -> list[str]:
    """The names of the inputs with their units. Those that have none are u1, u2, …"""
    return [name or f"u{k + 1}" for k, name in enumerate(model.input_names or [""] * model.inputs)]


def names_an_input(column: Column, model: Model) -> bool:
    """Whether the column's title is the name of one of the model's inputs."""
    return any(_places_called(label, [column]) for label in input_labels(model))


def chosen_columns(log: Log, clock: list[int], model: Model, entries: Sequence[str]) -> list[int]:
    """The column for each input that --column gives: by its title, or by its number among all the file's columns."""
    labels = input_labels(model)
    places = []
    if len(entries) != len(labels):
        raise InputError(
            f"--column names {len(entries)} and the model's inputs are {len(labels)} ({listed(labels)}); name a column "
            "for each, or keep some of the inputs with --inputs"
        )
    for entry in entries:
        is_number = entry.isdecimal() and 1 <= int(entry) <= len(log.columns)
        found = [int(entry) - 1] if is_number else _places_called(entry, log.columns)
        if len(found) != 1 or found[0] in clock:
            if len(found) != 1:
                cause = "fits several columns" if found else "is not there"
            elif is_time(log.columns[found[0]]):
                cause = "is the time"
            else:
                cause = "is the time, unless you give --signal-step"
            choices = [f"{k + 1} {log.columns[k].text}".strip() for k in log.numeric if k not in clock]
            raise InputError(f"--column {entry} {cause}; give a title or a number from {listed(choices, 20)}")
        places += found
    if any(entry.isdecimal() and log.columns[place].text for entry, place in zip(entries, places)):
        note(_pairs(log, places, labels))
    return places


def matched_columns(log: Log, clock: list[int], model: Model) -> list[int]:
    """The column for each input, without --column.

    Columns go by name if every input's name is there, and else by their order, unless a title says otherwise.
    """
    candidates = value_places(log, clock)
    labels = input_labels(model)
    titles = [log.columns[k].text for k in candidates]
    # An input called T is not the column t of the times.
    others = [Column("") if k in clock else column for k, column in enumerate(log.columns)]
    called = [_places_called(label, others) for label in labels]
    named = {k: found[0] for k, found in enumerate(called) if len(found) == 1 and called.count(found) == 1}
    # Titles that count from u0 are not the names u1, u2, … that inputs get by default.
    if "u0" in titles and not model.input_names:
        named = {}
    if len(named) == len(labels):
        if rest := [repr(log.columns[k].text) for k in candidates if k not in named.values()]:
            note(f"the columns {listed(rest)} name no input, and drive nothing")
        return list(named.values())
    counted = _counted(titles)
    if len(counted) == len(labels) and not (named and model.input_names):
        return [candidates[k] for k in counted]
    missing = listed(label for k, label in enumerate(labels) if k not in named)
    if len(candidates) != len(labels):
        count = f"{len(candidates)} column{'' if len(candidates) == 1 else 's'}"
        shown = f" ({listed(titles)})" if titles and all(titles) else ""
        way_out = _way_to_fit(len(candidates) - len(labels), [log.columns[k] for k in clock])
        raise InputError(f"it has {count} of values{shown}, and none for {missing}; {way_out}")
    has_names = len(labels) > 1 and not all(map(_PLACEHOLDER.fullmatch, map(_SPELLINGS[1], labels)))
    is_misplaced = any(candidates[k] != place for k, place in named.items())
    if is_misplaced or (has_names and any(titles)):
        raise InputError(
            f"it has the columns {listed(titles)}, and none for {missing}; say which drives each of {listed(labels)} "
            f"with --column, as in --column {','.join(str(k + 1) for k in candidates)} for their own order"
        )
    if len(labels) > 1 and any(titles):
        note(f"the inputs have no names, so the columns go by their order: {_pairs(log, candidates, labels)}")
    return candidates


def _places_called(name: str, columns: list[Column]) -> list[int]:
    """The columns that have this name, in the strictest spelling that finds any."""
    for spelled in _SPELLINGS:
        if found := [k for k, column in enumerate(columns) if column.text and spelled(column.text) == spelled(name)]:
            return found
    stems = [unit_at_end(column.text)[0] for column in columns]
    return [k for k, stem in enumerate(stems) if stem and _SPELLINGS[-1](stem) == _SPELLINGS[-1](name)]


def _counted(titles: list[str]) -> list[int]:
    """The positions of the titles in the order of their numbers, if they only count as u1, u2, … do.

    Otherwise empty.
    """
    numbers = [int(found[1]) for title in titles if (found := _PLACEHOLDER.fullmatch(stated_unit(title)[0]))]
    do_count = sorted(numbers) in (list(range(len(titles))), list(range(1, len(titles) + 1)))
    return sorted(range(len(numbers)), key=numbers.__getitem__) if do_count else []


def _way_to_fit(surplus: int, clock: list[Column]) -> str:
    """What to advise for a table with so many more columns than the model has inputs."""
    if surplus == 1 and not clock:
        return "name a column for each input with --column, or head the first `time` and drop --signal-step"
    if surplus > 0:
        return "name a column for each input with --column"
    if surplus == -1 and clock and not is_time(clock[0]):
        return "if the first column is no time give --signal-step, or else keep some of the inputs with --inputs"
    return "add a column for each, or keep some of the model's inputs with --inputs"


def _pairs(log: Log, places: list[int], labels: list[str]) -> str:
    return listed(f"{log.columns[k].text or f'column {k + 1}'} drives {label}" for k, label in zip(places, labels))
