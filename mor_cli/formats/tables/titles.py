"""The lines above a table's numbers, as one title for each column with its unit."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from mor_cli.formats.tables.cells import cells_of
from mor_cli.formats.tables.headings import is_unit, parsed_heading
from mor_cli.runtime.errors import InputError

# No unit and no title has more characters than these, and no heading between single spaces has more words.
_LONGEST_UNIT, _LONGEST_TITLE, _MOST_WORDS = 24, 200, 200
_DATE_WORDS, _CLOCK_WORDS = ("date", "datum"), ("time", "zeit", "uhrzeit")


def headings_among(above: list[str], mark: str | None, width: int) -> Iterator[tuple[str, list[str]]]:
    """Each line that can head `width` columns, with its titles. `above` starts with the line nearest to the numbers.

    The titles come first with the units that a neighbouring line gives them. Units alone head the
    columns only where nothing else does.
    """
    split = [_titles(line, mark, width) for line in above]
    units = [titles or too_few_units(line, mark, width) for line, titles in zip(above, split)]
    has_names = any(titles and not _is_line_of_units(titles) for titles in split)
    for k, titles in enumerate(split):
        if not titles or (has_names and _is_line_of_units(titles)):
            continue
        if own := _units_for(k, units):
            yield above[k], _with_units(titles, own)
        yield above[k], titles


def _units_for(heading: int, lines: list[list[str]]) -> list[str]:
    """The cells of a line of units below the heading or right above it; or else short cells right below it."""
    if found := next(filter(_is_line_of_units, reversed(lines[:heading])), None):
        return found
    if heading and all(len(cell) <= _LONGEST_UNIT for cell in lines[heading - 1]):
        return lines[heading - 1]
    return next(filter(_is_line_of_units, lines[heading + 1 : heading + 2]), [])


def _is_line_of_units(cells: list[str]) -> bool:
    """Over half are units, and none is the name of a time: t,V is a heading, and s,V is not."""
    words = [cell for cell in cells if cell]
    count = sum(is_unit(word) or word[0] + word[-1] in ("[]", "()") for word in words)
    return 2 * count > len(words) and not any(word == "T" or word.lower() in ("t", "time", "f") for word in words)


def too_few_units(line: str, mark: str | None, width: int) -> list[str]:
    """The cells of a line of units that has fewer than the table has columns. None for any other line."""
    with suppress(InputError):
        cells = cells_of(line.lstrip("#%! "), mark)
        if len(cells) < width and _is_line_of_units(cells):
            return cells
    return []


def _with_units(titles: list[str], units: list[str]) -> list[str]:
    joined = list(titles)
    for k, (title, unit) in enumerate(zip(titles, units)):
        bare = unit[1:-1].strip() if unit[:1] + unit[-1:] in ("[]", "()") else unit
        if bare.strip("-") and not title.endswith((f"[{bare}]", f"({bare})")):
            joined[k] = f"{title} [{bare}]"
    return joined


def _titles(line: str, mark: str | None, width: int) -> list[str]:
    """The heading's own marks need not be those of the numbers, and a title may hold spaces."""
    line = re.sub(r"^\s*(?:[#%!]++|//)(?![\t,;])", "", line)
    if re.fullmatch(r'\s*\((?:"[^"]*"\s*)+\)\s*', line):  # Fluent's monitors
        return titles if len(titles := re.findall(r'"([^"]*)"', line)) == width else []
    line = quoted[1] if (quoted := re.fullmatch(r'\s*"([^"]*)"\s*', line)) else line
    line = line.strip().strip("|") if mark == "|" else line
    options = []
    for own in dict.fromkeys((mark or "\t", ";", "\t", ",")):
        with suppress(InputError):
            options.append(_rejoined(cells_of(line, own), own))
    # Blank columns, and those that are blank in the first row, make a heading wider than that row.
    if mark and options and len(options[0]) > width:
        return next((each for each in options if len(each) == width), options[0])
    # So a line with the table's own mark in it is not cut at its spaces.
    if not mark or not options or len(options[0]) == 1:
        words = _rejoined(re.split(r"\s+(?![(\[])", line.strip()), " ")
        options += [re.split(r"\s{2,}+(?![(\[])", line.strip()), words, _with_one_stamp(words), _grouped(words)]
    if not mark and ('"' in line or line.lstrip().startswith(("[", "("))):
        with suppress(InputError):
            options.insert(0, cells_of(line, None))
    return next((each for each in options if len(each) == width), [])


def _rejoined(cells: list[str], mark: str) -> list[str]:
    """A mark within brackets, as in S(2,1), separates nothing."""
    joined: list[str] = []
    for cell in cells:
        last = joined[-1] if joined else ""
        is_open = len(last) < _LONGEST_TITLE and sum(map(last.count, "([")) > sum(map(last.count, ")]"))
        joined.append(f"{joined.pop()}{mark}{cell}" if is_open else cell)
    return joined


def _with_one_stamp(words: list[str]) -> list[str]:
    """Between spaces, a date and the clock time after it are one cell."""
    for k, (first, second) in enumerate(pairwise(words)):
        if first.lower() in _DATE_WORDS and second.lower() in _CLOCK_WORDS:
            return [*words[:k], f"{first} {second}", *words[k + 2 :]]
    return words


def _grouped(words: list[str]) -> list[str]:
    """Between single spaces, a word belongs to the title before it if it names no other part."""
    titles: list[str] = []
    for word in words[:_MOST_WORDS]:
        own = parsed_heading(word)
        joins = titles and (not own.part or own.unit == word or not parsed_heading(titles[-1]).part)
        titles.append(f"{titles.pop()} {word}" if joins else word)
    return titles
