"""Touchstone files of versions 1 and 2, by the specification of the IBIS Open Forum."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.responses.notations import HERTZ, complex_values, require_good_samples
from mor_cli.formats.text import decoded, numbers_in
from mor_cli.formats.tree import Tree
from mor_cli.linalg.arrays import Array
from mor_cli.models.ports import ADMITTANCE, IMPEDANCE, SCATTERING, USUAL_REFERENCE
from mor_cli.runtime.errors import InputError

_KINDS = {"s": SCATTERING, "y": ADMITTANCE, "z": IMPEDANCE}
_NOTATIONS = {"ri": "real-imaginary", "ma": "magnitude-phase", "db": "db-phase"}
_PORT_NAME = re.compile(r"\s*Port\s*\[?(\d+)\]?\s*[=_:]\s*(\S.*?)\s*$", re.IGNORECASE)
_SOLVER_REFERENCES = re.compile(
    r"(?im)^[ \t]*(?:Port Impedances?|TERM)[ \t:=]*((?:[-+\d.][-+\d.eE \t]*+$\n?[ \t]*+)++)"
)
_KEYWORDS = (
    "version", "number of ports", "two-port data order", "number of frequencies", "number of noise frequencies",
    "reference", "matrix format", "network data", "noise data", "begin information", "end information",
    "interconnect port order",
)  # fmt: skip
_NOISE_COLUMNS = 5
# Two statements of one reference impedance agree to their printed digits.
_SAME_REFERENCE = 1e-6


@dataclass
class _Sections:
    """`rows` are the lines of network data, each with its number."""

    options: tuple[int, str] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)


def read_touchstone(path: Path) -> Tree:
    """The response, its kind of parameters, its reference impedances, and any names of its ports."""
    sections = _sections(decoded(path.read_bytes()))
    keywords = sections.keywords
    is_first_version = "version" not in sections.keywords
    if not sections.options:
        raise InputError(
            "it has no option line, which states the units and the notation; add one above the numbers, such as "
            "# GHz S MA R 50"
        )
    factor, letter, notation, ohms = _options(*sections.options)
    # Network analysers save them in version 1 too, and name them only in comments.
    modes = set(re.findall(r"\bS([dc][dc])\d", " ".join(sections.comments)))
    if "mixed-mode order" in keywords or {"dd", "cc", "dc"} <= modes:
        raise InputError("it holds mixed-mode parameters, which are not read; export single-ended ones")
    for name in keywords:
        if name not in _KEYWORDS:
            raise InputError(
                f"its keyword [{name[:40]}] is not read, and may change what the numbers mean; delete it if it does "
                "not, or export the file in version 1"
            )
        if name in ("noise data", "begin information"):
            leave_out(f"the block [{name}]")
    if not sections.rows:
        raise InputError("it holds no network data; export it again")
    ports = _port_count(path, sections)
    layout = keywords.get("matrix format", "full").strip().lower()
    rows, columns = _places(ports, layout, keywords.get("two-port data order", "21_12").strip())
    lines, table = _records(sections.rows, ports, 1 + 2 * len(rows), has_noise=is_first_version and ports == 2)
    if (stated := keywords.get("number of frequencies")) and int(stated) != len(table):
        raise InputError(
            f"it states {int(stated)} frequencies, but its data end at line {sections.rows[-1][0]} after {len(table)}; "
            "copy or export it again"
        )
    values = np.zeros((len(table), ports, ports), complex)
    entries = complex_values(table[:, 1::2], table[:, 2::2], notation)
    values[:, columns, rows] = entries
    values[:, rows, columns] = entries
    require_good_samples(table[:, 0], values, lines)
    references = np.array(keywords["reference"].split(), float) if "reference" in keywords else np.array(ohms)
    if len(references) not in (1, ports):
        raise InputError(f"it has {ports} ports but {len(references)} reference impedances; give one for each port")
    if is_first_version and letter != "s":
        roots = np.sqrt(np.resize(references, ports)) ** (1 if letter == "z" else -1)
        values *= np.outer(roots, roots)
    names = {int(found[1]): found[2] for found in map(_PORT_NAME.match, sections.comments) if found}
    labels = [names[k] for k in range(1, ports + 1)] if set(names) == set(range(1, ports + 1)) else None
    if letter == "s":
        references = _solver_references(sections, ports, references)
    return {
        "omega": 2 * np.pi * factor * table[:, 0],
        "response": values,
        "PortKind": _KINDS[letter],
        "ReferenceImpedance": references,
        "InputName": labels,
        "OutputName": labels,
    }


def _sections(text: str) -> _Sections:
    """A file's lines, sorted into comments, keywords, options and rows of network data."""
    found = _Sections()
    section = "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line, mark, comment = whole.partition("!")
        line = line.strip(" \t\x1a")
        if mark:
            found.comments.append(comment)
        if line.startswith("["):
            name, _, rest = line[1:].partition("]")
            name = " ".join(name.lower().replace("_", " ").split())
            if name == "end":
                break
            if section != "begin information" or name == "end information":
                found.keywords[name] = rest
                section = name
        elif line.startswith("#"):
            found.options = found.options or (number, line[1:])
            if line[1:].lower().split() != found.options[1].lower().split():
                _pass_over_options(number, follows_data=bool(found.rows))
        elif line and section == "reference" and _lacks_references(found.keywords):
            found.keywords[section] += f" {line}"
        elif line and section not in ("begin information", "noise data"):
            found.rows.append((number, line.replace(",", " ").split()))
    return found


def _pass_over_options(line: int, follows_data: bool) -> None:
    if follows_data:
        raise InputError(
            f"line {line} states other options amid the data, as where two files were joined; keep one of them, or "
            "delete that line if the first options hold throughout"
        )
    note(f"line {line} is a second option line, which the specification says to ignore")


def _lacks_references(keywords: dict[str, str]) -> bool:
    return len(keywords["reference"].split()) < int(keywords.get("number of ports", "0"))


def _options(number: int, line: str) -> tuple[float, str, str, list[float]]:
    """The unit in hertz, the parameter's letter, the notation and the references. They may stand in any order."""
    factor = HERTZ["ghz"]
    letter = "s"
    notation = _NOTATIONS["ma"]
    ohms = []
    for word in re.sub(r"\br(?=[\d.])", "r ", line.lower()).split():
        if word in HERTZ:
            factor = HERTZ[word]
        elif word in _KINDS:
            letter = word
        elif word in _NOTATIONS:
            notation = _NOTATIONS[word]
        elif re.fullmatch(r"[\d.]+(e[-+]?\d+)?", word):
            ohms.append(float(word))
        elif word != "r":
            raise InputError(
                f"line {number} has the option {word[:20]}, which is not read; export S, Y or Z parameters"
            )
    return factor, letter, notation, ohms or [USUAL_REFERENCE]


def _port_count(path: Path, sections: _Sections) -> int:
    """The number of ports: as stated, by the extension, or by the first record, whose later lines hold only pairs."""
    rows = sections.rows
    named = re.fullmatch(r"\.[a-z](\d+)p", path.suffix.lower())
    end = next((k for k in range(1, len(rows)) if len(rows[k][1]) % 2), len(rows))
    count = sum(len(words) for _, words in rows[:end])
    ports = int(sections.keywords.get("number of ports") or (named[1] if named else round((count / 2) ** 0.5)))
    if not 0 < ports**2 <= sum(len(words) for _, words in rows):
        raise _wrong_count(rows[-1][0], ports)
    return ports


def _places(ports: int, layout: str, two_port_order: str) -> tuple[Array, ...]:
    """The row and the column of each entry of a record."""
    if layout not in ("full", "lower", "upper") or two_port_order not in ("12_21", "21_12"):
        raise InputError("its [Matrix Format] or [Two-Port Data Order] is none that is specified; export it again")
    if layout != "full":
        return np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
    rows, columns = np.divmod(np.arange(ports**2), ports)
    return (columns, rows) if ports == 2 and two_port_order == "21_12" else (rows, columns)


def _records(rows: list[tuple[int, list[str]]], ports: int, width: int, has_noise: bool) -> tuple[list[int], Array]:
    """The line at which each record starts, and their numbers. A record ends where a line does."""
    lines = list[int]()
    numbers = list[float]()
    for number, words in rows:
        try:
            found = list(map(float, words))
        except ValueError:
            raise InputError(f"line {number} holds text where numbers belong; start a comment with !") from None
        if not (filled := len(numbers) % width):
            if has_noise and lines and len(found) == _NOISE_COLUMNS and found[0] <= numbers[-width]:
                leave_out(f"the noise parameters from line {number} on")
                break
            lines.append(number)
        splits_a_pair = len(found) > 1 and filled > 1 and len(found) % 2
        if filled + len(found) > width or splits_a_pair:
            raise _wrong_count(number, ports)
        numbers += found
    if len(numbers) % width:
        raise _wrong_count(rows[-1][0], ports)
    return lines, np.reshape(numbers, (-1, width))


def _wrong_count(line: int, ports: int) -> InputError:
    return InputError(
        f"the numbers up to line {line} do not make whole records for {ports} ports; if the file was cut, copy it "
        "again, and otherwise correct the number of ports in its name or header"
    )


def _solver_references(sections: _Sections, ports: int, stated: Array) -> Array:
    """A field solver that does not renormalize gives the true references in comments, at each frequency."""
    text = "\n".join(sections.comments)
    table = []
    for words in map(str.split, _SOLVER_REFERENCES.findall(text)):
        numbers = numbers_in(" ".join(words), "a Port Impedance comment")
        # A terminal solution gives a whole matrix.
        if len(numbers) == 2 * ports**2 > 2:
            matrix = numbers.view(complex).reshape(ports, ports)
            table.append(matrix.diagonal() + 1j * np.abs(matrix - np.diag(matrix.diagonal())).sum(axis=1))
        elif len(numbers) in (ports, 2 * ports):
            table.append(numbers.view(complex) if len(numbers) > ports else numbers + 0j)
        elif len(numbers) == 1:
            table.append(np.full(ports, numbers[0] + 0j))
        else:
            raise InputError(
                f"a comment gives {len(numbers)} numbers as the references of {ports} ports; give one for each port, "
                "or delete the comment if the option line's reference holds"
            )
    if not table:
        _require_a_resistance(text, sections)
    if not table or np.allclose(table, stated, rtol=_SAME_REFERENCE):
        return stated
    if np.allclose(table, table[0].real, rtol=_SAME_REFERENCE):
        note("the references are those of the Port Impedance comments, where a solver states its true ones")
        return table[0].real
    fault = (
        "change with frequency" if not np.allclose(table, table[0], rtol=_SAME_REFERENCE) else "are complex or coupled"
    )
    raise InputError(
        f"its Port Impedance comments give references that {fault}, which no circuit has; export it again, "
        "renormalized to a resistance, or renormalize it with scikit-rf"
    )


def _require_a_resistance(comments: str, sections: _Sections) -> None:
    """Data that a solver has not renormalized refer to the impedances of its ports, which may be any."""
    if not re.search(r"(?im)not\s+(re)?normalized|^\s*FTERM\b", comments):
        return
    stated = re.search(r"(?i)\br\s*[\d.]", sections.options[1] if sections.options else "")
    if not (stated or "reference" in sections.keywords) or re.search(r"(?im)^\s*FTERM\b", comments):
        raise InputError(
            "a comment says that its references are the solver's own, which it does not give as resistances; export it "
            "again, renormalized, or delete the comment if they are those of the option line"
        )
    note("the data were not renormalized, and refer to the resistance that the file states")


def write_touchstone(path: Path, variables: Tree) -> None:
    """Write version 1 where that can hold the data, since every tool reads it, and else version 2."""
    if "response" not in variables or "PortKind" not in variables:
        raise InputError("a Touchstone file holds a measured response with ports; write a .mat or .cir file")
    values = variables["response"]
    letter = next(key for key in _KINDS if _KINDS[key] == variables["PortKind"])
    ohms = np.ravel(variables.get("ReferenceImpedance", USUAL_REFERENCE)).tolist()
    ports = values.shape[1]
    named = re.fullmatch(r"\.([syzgh])(\d+)p", path.suffix.lower())
    if named and (int(named[2]) != ports or named[1] not in ("s", letter)):
        count = f"{ports} ports" if ports > 1 else "1 port"
        raise InputError(
            f"the data are {letter.upper()}-parameters of {count}, and other tools go by the "
            f"extension {path.suffix}; write a .s{ports}p file"
        )
    lines = [f"! Port[{k}] = {' '.join(name.split())}" for k, name in enumerate(variables.get("InputName", ()), 1)]
    lines.append(f"# Hz {letter.upper()} RI R {ohms[0]!r}")
    if is_second_version := letter != "s" or len(set(ohms)) > 1 or not named:
        lines = ["[Version] 2.0", *lines, f"[Number of Ports] {ports}"]
        if ports == 2:
            lines.append("[Two-Port Data Order] 21_12")
        references = " ".join(map(str, np.resize(ohms, ports)))
        lines += [f"[Number of Frequencies] {len(values)}", f"[Reference] {references}", "[Network Data]"]
    for frequency, matrix in zip((variables["omega"] / (2 * np.pi)).tolist(), values):
        rows = [matrix.T.ravel()] if ports == 2 else [row[k : k + 4] for row in matrix for k in range(0, ports, 4)]
        texts = [" ".join(f"{entry.real!r} {entry.imag!r}" for entry in row.tolist()) for row in rows]
        lines.append(f"{frequency:.15g} " + "\n  ".join(texts))
    if is_second_version:
        lines.append("[End]")
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")
