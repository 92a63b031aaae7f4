"""What a deck does with its DMIG matrices: it selects and scales them, adds damping, and holds some of their rows."""

import re
from collections.abc import Iterator

import numpy as np

from mor_cli.formats.exchange.nodal import NodalMatrix, weighted_sum
from mor_cli.formats.nastran.bulk_data import Card, real
from mor_cli.formats.nastran.names import names_by_role, with_roles
from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.tree import Tree
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

# A multiple of the matrix of that name.
Term = tuple[complex, str]

# For each role, the case control command that selects its matrices, and the PARAM that scales them. WTMASS scales
# only the masses of elements.
_SELECTIONS = {
    "K": ("K2GG", "CK2"),
    "M": ("M2GG", "CM2"),
    "damping": ("B2GG", "CB2"),
    "structural": ("K42GG", None),
    "B": ("P2G", "CP2"),
}
# These are added last, and take no part in the damping that the PARAMs give.
_LATE_SELECTIONS = {"K": "K2PP", "M": "M2PP", "damping": "B2PP"}
_TERM = re.compile(r"[\s,+]*(?:(?:\(([^,()]+),([^,()]+)\)|([-+]?[\d.][-+\d.ED]*))\s*\*\s*)?([A-Z]\w*)")
_TRANSIENT = re.compile(r"(?m)^\s*SOL\s+(109|112|129|159|SEDTRAN|SEMTRAN|NLTRAN)\b")
_IN_FREQUENCY = re.compile(r"(?m)^\s*SOL\s+(107|108|110|111|SE[DM]FREQ|SE[DM]CEIG)\b")
# Elements, rigid links and equations, which Nastran would assemble. Other names with a C are coordinates and sets.
_ASSEMBLED = re.compile(
    r"C(?!ORD|SUP|SET|END|MSMETH)[A-Z]{2,}\w*|MPC|RBE\w+|RBAR1?|RROD|RSPLINE|RTRPLT1?|RJOINT|GENEL|TF"
)
_APPLIED = ("DMIG", "PARAM", "SPC", "SPC1", "SPCADD", "SPOINT", "GRID", "GRDSET")
_ALONE = "For the DMIG matrices alone, as they stand, say --read-as matrices"


def model_of(matrices: dict[str, NodalMatrix], control: str, cards: list[Card]) -> Tree:
    """The matrices by their names and by their roles, as Nastran would use them."""
    control = re.sub(r",\s*\n", ",", control)
    _require_matrices_only(control, cards)
    held = _held(control, cards)
    matrices = _without_rows(matrices, held) if held else matrices
    parameters = _Parameters(control, cards)
    by_name = {role: [(1 + 0j, name)] for role, name in names_by_role(matrices).items()}
    terms = {role: _selected(command, control, matrices) for role, (command, _) in _SELECTIONS.items()}
    late = {role: _selected(command, control, matrices) for role, command in _LATE_SELECTIONS.items()}
    if any(terms.values()) or any(late.values()):
        terms |= {role: terms.get(role) or by_name.get(role, []) for role in ("B", "Cp", "Cv")}
    elif not parameters.any_given():
        return with_roles(matrices)
    elif by_name:
        terms |= by_name
    else:
        raise InputError(
            f"its PARAM cards scale or damp the matrices that K2GG and M2GG select, and it selects none. {_ALONE}"
        )
    for role, (_, factor) in _SELECTIONS.items():
        terms[role] = _times(parameters.get(factor, 1) if factor else 1, terms[role])
    _add_damping(terms, parameters, control)
    return _summed({role: own + late.get(role, []) for role, own in terms.items()}, matrices)


def _require_matrices_only(control: str, cards: list[Card]) -> None:
    """Refuse a deck whose other cards would change its DMIG matrices, and note those that are left out."""
    names = list(dict.fromkeys(card.name for card in cards))
    # An equation counts only where the case control selects it.
    idle = [name for name, command in (("MPC", "MPC"), ("TF", "TFL")) if control and not _settings(command, control)]
    if assembled := [name for name in names if _ASSEMBLED.fullmatch(name) and name not in idle]:
        raise InputError(
            f"its cards {listed(assembled)} add to the DMIG matrices or tie them, which takes Nastran. Punch the "
            f"assembled matrices with EXTSEOUT(DMIGPCH). {_ALONE}"
        )
    if _settings(r"SDAMP\w*(?:\(\w+\))?", control):
        raise InputError(
            "its SDAMPING command adds modal damping from a table, which is not read; delete it, and say "
            f"--modal-damping ZETA. {_ALONE}"
        )
    if rest := [name for name in names if name not in _APPLIED]:
        leave_out(f"the cards {listed(rest, 20)}")


def _settings(command: str, control: str) -> list[str]:
    """The different values that the subcases give to a command."""
    return list(dict.fromkeys(re.findall(rf"(?m)^\s*{command}\s*=\s*(.*\S)", control)))


def _setting(command: str, control: str) -> str | None:
    if len(values := _settings(command, control)) > 1:
        raise InputError(
            f"it has {command} = {values[0][:40]} and {command} = {values[1][:40]}, which may be two models; keep one. "
            + _ALONE
        )
    return values[0] if values else None


def _selected(command: str, control: str, matrices: dict[str, NodalMatrix]) -> list[Term]:
    """The terms that a command selects: by a list such as 1.25*K1, (0.,0.1)*K2, K3, or by the number of a SET."""
    text = _setting(command, control) or ""
    if text.isdecimal():
        text = _setting(rf"SET\s+{text}", control) or text
    if _TERM.sub("", text).strip(", "):
        raise InputError(f"{command} = {text[:60]} is no list of matrices such as 1.25*K1, K2; mend it")
    terms = []
    for real_part, imaginary_part, factor, name in _TERM.findall(text):
        if name not in matrices:
            raise InputError(f"{command} selects {name}, and there is no DMIG matrix of that name; INCLUDE its file")
        terms.append((complex(real(real_part.strip() or factor or "1"), real(imaginary_part.strip())), name))
    return terms


class _Parameters:
    """The PARAMs that bear on DMIG matrices. One in the case control overrides that of the bulk data."""

    _NAMES = ("CK2", "CM2", "CB2", "CP2", "G", "W3", "W4", "ALPHA1", "ALPHA2")

    def __init__(self, control: str, cards: list[Card]) -> None:
        given = [card.fields for card in cards if card.name == "PARAM"]
        given += [re.split(r"[\s,=]+", line) for line in re.findall(r"(?m)^\s*PARAM[\s,]+(.*\S)", control)]
        self._values = {name: complex(*map(real, values[:2])) for name, *values in given if name in self._NAMES}
        if others := [name for name, *_ in given if name not in self._NAMES]:
            leave_out(f"the PARAMs {listed(dict.fromkeys(others), 20)}, which do not act on DMIG matrices")

    def any_given(self) -> bool:
        return bool(self._values)

    def get(self, name: str, default: float = 0) -> complex:
        return self._values.get(name, default)


def _times(factor: complex, terms: list[Term]) -> list[Term]:
    return [(factor * weight, name) for weight, name in terms if factor * weight]


def _add_damping(terms: dict[str, list[Term]], parameters: _Parameters, control: str) -> None:
    """Rayleigh's ALPHA1·M + ALPHA2·K, and the structural damping G·K + K4.

    The latter is imaginary stiffness in a solution by frequency. In one by time it is viscous, and has the same
    effect at the frequencies W3 and W4; without those it has none.
    """
    K = terms["K"]
    terms["damping"] += _times(parameters.get("ALPHA1"), terms["M"]) + _times(parameters.get("ALPHA2"), K)
    for loss, frequency in ((_times(parameters.get("G"), K), "W3"), (terms.pop("structural"), "W4")):
        if parameters.get(frequency) and not _IN_FREQUENCY.search(control):
            terms["damping"] += _times(1 / parameters.get(frequency), loss)
        elif not _TRANSIENT.search(control):
            terms["K"] = terms["K"] + _times(1j, loss)


def _summed(terms: dict[str, list[Term]], matrices: dict[str, NodalMatrix]) -> Tree:
    """Matrices that are not selected have no part in the model, so only the roles and their own names are kept."""
    terms = {role: own for role, own in terms.items() if own}
    note("by the deck, " + "; ".join(f"{role} is {_in_words(own)}" for role, own in terms.items()))
    tree = {role: weighted_sum([(weight, matrices[name]) for weight, name in own]) for role, own in terms.items()}
    used = {name for own in terms.values() for _, name in own}
    unused = {name: matrix for name, matrix in matrices.items() if name not in used}
    if {"K", "M"} <= set(tree) and (dropped := [name for name, matrix in unused.items() if not matrix.is_load]):
        leave_out(f"the matrices {listed(dropped)}, which the deck does not select")
        unused = {name: matrix for name, matrix in unused.items() if name not in dropped}
    return unused | {own[0][1]: tree[role] for role, own in reversed(terms.items()) if len(own) == 1} | tree


def _in_words(terms: list[Term]) -> str:
    words = []
    for weight, name in terms:
        factor = f"({weight:g})" if weight.imag else f"{weight.real:g}"
        words.append(name if weight == 1 else f"{factor}·{name}")
    return " + ".join(words)


def _held(control: str, cards: list[Card]) -> list[tuple[int, int, str]]:
    """Runs of points, as the first, the last, and the digits of the components that are held."""
    chosen = _chosen_constraints(control, cards)
    runs = [run for card in cards if card.name in ("SPC", "SPC1") and card.fields[0] in chosen for run in _runs(card)]
    # A grid point's permanent constraints stand in its eighth field, or in that of GRDSET.
    default = next((card.fields[6] for card in cards if card.name == "GRDSET"), "")
    for card in cards:
        if card.name == "GRID" and (components := (card.fields[6] or default).strip("0")):
            runs.append((int(card.fields[0]), int(card.fields[0]), components))
    return runs


def _chosen_constraints(control: str, cards: list[Card]) -> set[str]:
    """The sets that the case control selects. Bulk data alone may hold one set, or one SPCADD that joins several."""
    unions: dict[str, set[str]] = {}
    for card in cards:
        if card.name == "SPCADD":
            unions.setdefault(card.fields[0], set()).update(filter(None, card.fields[1:]))
    sets = {card.fields[0] for card in cards if card.name in ("SPC", "SPC1")}
    if control:
        chosen = _setting("SPC", control)
        if chosen is None and sets:
            note("the case control selects no SPC set, so the SPC cards hold nothing")
        elif chosen not in (None, "0", *sets, *unions):
            raise InputError(f"SPC = {chosen} selects a set that it does not hold; INCLUDE its file. {_ALONE}")
    else:
        whole = sorted(set(unions) | sets.difference(*unions.values()))
        if len(whole) > 1:
            raise InputError(
                f"it has the SPC sets {listed(whole)}, and no case control to choose one; start it with the lines "
                f"SPC = {whole[0]} and BEGIN BULK. {_ALONE}"
            )
        chosen = whole[0] if whole else None
    return unions.get(chosen, {chosen}) if chosen else set()


def _runs(card: Card) -> Iterator[tuple[int, int, str]]:
    """SPC has a point, its components and a value, twice. SPC1 has the components, then points or FIRST THRU LAST."""
    if card.name == "SPC":
        for point, components in (card.fields[1:3], card.fields[4:6]):
            if point:
                yield int(point), int(point), components or "0"
        return
    points = " ".join(filter(None, card.fields[2:]))
    for first, last in re.findall(r"(\S+)(?: THRU (\S+))?", points):
        yield int(first), int(last or first), card.fields[1] or "0"


def _without_rows(matrices: dict[str, NodalMatrix], held: list[tuple[int, int, str]]) -> dict[str, NodalMatrix]:
    labels = np.unique(np.vstack([matrix.rows for matrix in matrices.values()]), axis=0)
    is_held = np.zeros(len(labels), bool)
    for first, last, components in held:
        run = slice(*np.searchsorted(labels[:, 0], [first, last + 1]))
        is_held[run] |= np.isin(labels[run, 1], [int(digit) for digit in components])
    if is_held.all():
        raise InputError(f"its supports hold every degree of freedom. {_ALONE}")
    if is_held.any():
        note(f"the deck's supports hold {is_held.sum()} of the {len(labels)} degrees of freedom; those were removed")
    return {name: matrix.without(labels[is_held]) for name, matrix in matrices.items()}
