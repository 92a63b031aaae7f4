"""Finding the one model in a file's tree, and its variables by role, as `--var` directs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mor_cli.formats import assembly
from mor_cli.formats.tree import MAX_DEPTH, Deferred, ModelArray, Tree, resolved
from mor_cli.runtime.errors import InputError

DELAY_ROLES = ("InputDelay", "OutputDelay", "IODelay", "InternalDelay", "StateDelay", "Delay", "DeadTime")
ROLES = (
    *("A", "B", "C", "D", "E", "Ts", "M", "K", "damping", "Cp", "Cv", "num", "den"),
    *("InputName", "OutputName", "InputOffset", "OutputOffset", "TimeUnit", "DofName", "StateName"),
    *("frequency", "omega", "response", "time", "ParameterRange", "x0", "v0", "Period", "Duration", *DELAY_ROLES),
)
# The roles that a reader of responses fills from the file's own names.
_SAMPLE_ROLES = ("frequency", "omega", "response", "time")
# What a reduced netlist keeps of its subcircuit.
OF_A_NETLIST = (
    "Subcircuit", "Pins", "Terminals", "GlobalNodes", "FrozenParameters", "IdleParameters", "GlobalParameters",
    "Simulators",
)  # fmt: skip
# What a file may say of any model, besides its matrices.
_LABELS = (
    *("InputName", "OutputName", "StateName", "DofName", "InputOffset", "OutputOffset", "TimeUnit", "x0", "v0"),
    *("PortKind", "ReferenceImpedance", "ParameterName", "ParameterRange", "ParameterValues"),
    *("InputDelay", "OutputDelay", "IODelay", "StateDelay"),
    *OF_A_NETLIST,
)
# The names under which a measured response and its frequencies are looked for, in any case.
_FREQUENCIES = ("omega", "w", "frequency", "frequencies", "freq", "freqs", "f", "freq_hz", "f_hz", "frequency_hz")
_RESPONSES = ("response", "responsedata", "resp", "frf", "h", "g", "s", "y", "z")
# Roles that may be ignored, and the value that says so.
_IGNORED = {"E": ("1", "I", "0")} | dict.fromkeys(
    (
        *("C", "D", "Ts", "damping", "InputName", "OutputName", "InputOffset", "OutputOffset", "TimeUnit"),
        *("ParameterRange", "x0", "v0", "Period", "Duration", *DELAY_ROLES),
    ),
    ("0",),
)

# Where a role's name has several words, people join them in any way.
_SPELLINGS = {
    "TimeUnit": re.compile(r"(?i)time_?units?"),
    "FrequencyUnit": re.compile(r"(?i)freq(uency)?_?units?"),
    "InputOffset": re.compile(r"(?i)input_?offsets?"),
    "OutputOffset": re.compile(r"(?i)output_?offsets?"),
}
# Variables that are never listed as left out, since no user misses them in a model.
_UNREMARKED = ("ABCD", "nx", "StateName")

# The keys that lead from the top of a file to one of its nodes.
Trail = tuple[str, ...]

_MOST_LISTED = 20
_OR_SWEEP = ", or join them with --sweep NAME=V1,V2,…"


@dataclass
class Selection:
    """The `--var` options: where the model is, and which variable plays each renamed role (None: ignore it)."""

    location: Trail | None = None
    renamed: dict[str, str | None] = field(default_factory=dict)
    # The roles that take the negative of their variable, as in A=-K.
    negated: set[str] = field(default_factory=set)

    @classmethod
    def parse(cls, options: Sequence[str]) -> "Selection":
        """The selection that these --var options make. Each is a place in the file, or ROLE=NAME."""
        selection = cls()
        roles = {role.lower(): role for role in ROLES} | {"dt": "Ts"}
        given: dict[str, str] = {}
        for option in options:
            key, has_value, name = (part.strip() for part in option.partition("="))
            if not has_value:
                if selection.location is not None:
                    raise InputError("--var picks more than one model; give one struct, object or group")
                selection.location = _trail(key)
            elif (stem := key.partition("_")[0]).lower() not in roles or not name:
                raise InputError(
                    f"--var {option} is not ROLE=NAME; the roles are {', '.join(ROLES)}, and terms such as A_top"
                )
            else:
                role = roles[stem.lower()] + key[len(stem) :]
                if given.get(role, name) != name:
                    raise InputError(f"--var {key}={given[role]} and --var {option} name one role twice; drop one")
                given[role] = name
                selection.renamed[role] = None if name in _IGNORED.get(role, ()) else name.removeprefix("-")
                if name.startswith("-"):
                    selection.negated.add(role)
        return selection


class Variables:
    """The variables of one model, found by role.

    `scope` is the struct or group that holds them, and `root` is the whole file. `renamed` is that of the `Selection`.
    """

    def __init__(self, scope: Tree, root: Tree, renamed: Mapping[str, str | None]) -> None:
        self.scope = _with_known_layout(scope)
        self.root = root
        self.renamed = renamed
        self._by_lower_case = {key.lower(): key for key in self.scope}
        self.negated: set[str] = set()
        # Which of a stack of models is meant, counting from 1.
        self.page: int | None = None
        # In lower case, the parameters whose terms will be read.
        self.parameters: set[str] = set()
        # Whether mor wrote the file. Its matrices and its sample time then mean what they say.
        self.is_from_mor = False
        self._asked: set[str] = set()
        self._set_aside: set[str] = set()

    def set_aside(self, role: str) -> None:
        """Record that the variable which has the role's name is something else."""
        self._set_aside.add(role)

    def key(self, role: str) -> str | None:
        """The name that the file uses for a role: as given, or in another case."""
        if role in self.renamed:
            return self.renamed[role]
        if role in self._set_aside:
            return None
        if (spellings := _SPELLINGS.get(role)) and role not in self.scope:
            return next((name for name in self.scope if spellings.fullmatch(name)), None)
        return role if role in self.scope else self._by_lower_case.get(role.lower())

    def get(self, role: str) -> Any:
        """The value of a role; a list if the file has one for each time step; None if it has none."""
        key = self.key(role)
        self._asked.add(role)
        if key is None and role in self.renamed:
            return None
        if key:
            for tree in (self.scope, self.root):
                if (node := _descend(tree, (key,) if key in tree else _trail(key))) is not None:
                    return resolved(node)
        if steps := self.numbered(key or role):
            return [resolved(self.scope[name]) for name in steps]
        if role in self.renamed:
            raise InputError(f"--var {role}={key}: there is no variable {key}, nor such a file; {listing(self.scope)}")
        return None

    def names_of(self, *roles: str) -> set[str]:
        """Every name under which the variables of these roles stand, or whose place --var has given to a file."""
        keys = {key for role in roles if (key := self.key(role))} | {role for role in roles if role in self.renamed}
        nodes = [self.scope[key] for key in keys if key in self.scope]
        return keys | {name for name, node in self.scope.items() if any(node is each for each in nodes)}

    def unused(self) -> list[str]:
        """The names of the variables for which no role has asked."""
        used = self.names_of(*self._asked) | set(self.sample_keys() or ())
        used |= {name for role in self._asked for name in self.numbered(self.key(role) or role)}
        used |= {_trail(name)[0] for name in used if _trail(name)}
        return [name[:40] for name in self.scope if name not in used and _is_a_name(name)]

    def besides(self, *roles: str) -> list[str]:
        """The names that are no part of a model with these matrices: neither those, nor its labels or terms."""
        own = self.names_of(*roles, *_LABELS, *self.renamed) - set(self.renamed) | self.names_of(*roles, *_LABELS)
        own |= {name for role in roles for name in self.numbered(self.key(role) or role)}
        return [
            name
            for name in self.scope
            if name not in own
            and _is_a_name(name)
            and not name.endswith("_unit")
            and name.partition("_")[2].lower() not in self.parameters
        ]

    def idle_options(self) -> list[str]:
        """Each ROLE=NAME of --var for which nothing has asked."""
        asked = self._asked | set(self.sample_keys() or ())
        return [
            f"{role}={name}"
            for role, name in self.renamed.items()
            if name and role not in self._asked and not (role in _SAMPLE_ROLES and name in asked)
        ]

    def numbered(self, stem: str) -> list[str]:
        """The names stem_0, stem_1, … in order. They count only if the model is numbered: it has no plain A."""
        if self.key("A") in self.scope or (len(stem) > 1 and stem not in self.renamed.values()):
            return []
        for flags in (re.NOFLAG, re.IGNORECASE):
            pattern = re.compile(re.escape(stem) + r"_(\d{1,9})", flags)
            if found := {int(match[1]): key for key in self.scope if (match := pattern.fullmatch(key))}:
                missing = next(k for k in range(len(found) + 1) if k not in found)
                if missing < len(found):
                    raise InputError(f"{stem}_{missing} is missing; time steps are numbered from 0, with none left out")
                return [found[k] for k in range(len(found))]
        return []

    def sample_keys(self) -> tuple[str, str] | None:
        """The names of a measured response's frequencies and values, if these variables hold nothing more."""
        if "response" not in self.renamed and (self.key("A") or self.key("K") or self.key("num")):
            return None
        renamed = [role for role in ("omega", "frequency") if role in self.renamed]
        frequencies = next(filter(None, map(self.key, (*renamed, *_FREQUENCIES))), None)
        values = next(filter(None, map(self.key, _RESPONSES)), None)
        is_pair = frequencies and values and not isinstance(self.scope.get(values), Mapping)
        return (str(frequencies), str(values)) if is_pair else None

    def holds_model(self) -> bool:
        """Whether there are A and B, or M, K and B, or num and den."""

        def has(role: str) -> bool:
            """Whether a variable for this role can be found, whole or by time step."""
            key = self.key(role) or role
            is_from_file = role in self.renamed and key in self.root
            return (
                (is_from_file and role not in "AK")
                or key in self.scope
                or _descend(self.scope, _trail(key)) is not None
                or any(f"{key.lower()}_{k}" in self._by_lower_case for k in "01")
            )

        return ((has("A") or (has("M") and has("K"))) and has("B")) or (has("num") and has("den"))


def _with_known_layout(scope: Tree) -> Tree:
    """The variables, with those that another tool stores under its own names added under the usual ones."""
    if "ABCD" in scope and "nx" in scope and "A" not in scope:
        return assembly.layouts.from_dymola(scope)
    aux = scope.get("aux")
    has_inputs_in_aux = isinstance(aux, Mapping) and {"B", "b"} & set(aux) and "A" not in aux
    if has_inputs_in_aux and "A" in scope and "B" not in scope:
        return assembly.layouts.from_suitesparse(scope)
    spellings = {"numerator": "num", "denominator": "den"}
    if found := {spellings[key.lower()]: node for key, node in scope.items() if key.lower() in spellings}:
        return {**found, **scope}
    return scope


def _is_a_name(name: str) -> bool:
    """Whether the key is the name of a variable.

    A reader hands some things over under a phrase; see formats/tree.py.
    """
    return " " not in name and not name.startswith(("#", "__")) and name not in _UNREMARKED


def select(tree: Tree, selection: Selection) -> tuple[Variables, str]:
    """The variables of the chosen model, or of the only one, and its place in the file."""
    node, trail, page = _located(tree, selection, takes_array=False)
    return _member(node, tree, selection, trail, page)


def members(tree: Tree, selection: Selection, is_sweep: bool) -> list[tuple[Variables, str]]:
    """Like `select`, but an array of models, or a stack of matrices, gives all its members.

    Cells of matrices are a periodic model, unless a sweep is asked for.
    """
    node, trail, page = _located(tree, selection, takes_array=True)
    count = len(node) if isinstance(node, list) else _stack_height(Variables(node, tree, selection.renamed), is_sweep)
    pages: Sequence[int | None] = range(1, count + 1) if page is None and count else [page]
    return [_member(node, tree, selection, trail, each) for each in pages]


def _stack_height(variables: Variables, takes_cells: bool) -> int:
    """The number of matrices in the first of the model's stacks, or 0 if it has none."""
    for role in "ABCDE" if variables.get("A") is not None else ("M", "K", "damping", "Cp", "Cv", *"BCDE"):
        value = variables.get(role)
        if getattr(value, "ndim", 0) == 3 or (takes_cells and isinstance(value, list)):
            return len(value)
    return 0


def _located(tree: Tree, selection: Selection, takes_array: bool) -> tuple[Any, Trail, int | None]:
    """The node that is meant, the trail to it, and the number of the member of it that --var picks, if any."""
    candidates = dict(_candidates(tree, tree, (), selection.renamed, set()))
    trail = selection.location
    page = None
    if trail and trail[-1].isdecimal() and _descend(tree, trail) is None:
        page = int(trail[-1])
        trail = trail[:-1] or None
    if trail is not None:
        return *_named_node(tree, trail, candidates, takes_array), page
    candidates = candidates or dict(_responses(tree, (), selection.renamed, set()))
    return *_only_node(tree, candidates, takes_array), page


def _named_node(tree: Tree, trail: Trail, candidates: dict[Trail, Any], takes_array: bool) -> tuple[Any, Trail]:
    """The node that --var names, and its whole trail. The end of a trail is enough if only one model has it."""
    matches = [place for place in candidates if place[-len(trail) :] == trail]
    if _descend(tree, trail) is None and len(matches) == 1:
        trail = matches[0]
    node = resolved(_descend(tree, trail))
    if takes_array and (*trail, "1") in candidates:
        node = ModelArray(node)
    if not isinstance(node, Mapping | ModelArray):
        found = f"the file's models are {_names(list(candidates))}" if candidates else listing(tree)
        raise InputError(f"--var {'.'.join(trail)} names no struct, object or group; {found}")
    return node, trail


def _only_node(tree: Tree, candidates: dict[Trail, Any], takes_array: bool) -> tuple[Any, Trail]:
    """The file's one model or array of models, and its trail. If it has none, that is the top level."""
    usable = [place for place, node in candidates.items() if not isinstance(node, Deferred) or node.is_usable]
    # A transfer function beside a state-space model is usually what that was made from.
    usable = [place for place in usable if not _is_only_polynomials(candidates[place])] or usable
    usable = [place for place in usable if not getattr(candidates[place], "is_response", False)] or usable
    # A structure without ports is a model too, once --force-at gives it some.
    if not candidates and len(bare := dict(_structures(tree, (), set()))) == 1:
        candidates = bare
        usable = list(bare)
    if len(usable) > 1:
        array = usable[0][:-1]
        is_array = all(_is_member(place, array, tree) for place in usable)
        if takes_array and is_array:
            return ModelArray(candidates[place] for place in usable), array
        refusal = f"it holds {len(usable)} models: {_names(usable)}. Choose one with --var NAME"
        raise InputError(refusal + _OR_SWEEP if is_array else refusal)
    trail = next(iter(usable or candidates), ())
    return resolved(candidates.get(trail, tree)), trail


def _is_member(place: Trail, array: Trail, tree: Tree) -> bool:
    return place[:-1] == array and isinstance(resolved(_descend(tree, array)), list)


def _member(node: Any, tree: Tree, selection: Selection, trail: Trail, page: int | None) -> tuple[Variables, str]:
    """The variables of the chosen model and its dotted name. In an array of models, `page` chooses one."""
    if isinstance(node, ModelArray):
        name = ".".join(trail)
        if not 1 <= (page or 0) <= len(node):
            raise InputError(
                f"{name} is an array of {len(node)} models; pick one, from --var {name}.1 to --var {name}.{len(node)}"
                + _OR_SWEEP
            )
        node = resolved(node[(page or 0) - 1])
        trail = (*trail, str(page))
        page = None
    variables = Variables(node, tree, selection.renamed)
    variables.negated = selection.negated
    variables.page = page
    return variables, ".".join(trail if page is None else (*trail, str(page)))


def _is_only_polynomials(node: Any) -> bool:
    if isinstance(node, Deferred):
        return node.is_converted
    names = [key.lower() for key in node]
    return "num" in names and not any(name.partition("_")[0] in ("a", "m", "abcd") for name in names)


def _structures(node: Any, trail: Trail, seen: set[int]) -> Iterator[tuple[Trail, Any]]:
    if isinstance(node, Mapping) and id(node) not in seen and len(trail) <= MAX_DEPTH:
        seen.add(id(node))
        if {"M", "K"} <= set(_with_known_layout(node)):
            yield trail, node
        for key, child in node.items():
            yield from _structures(child, (*trail, key), seen)


def _responses(
    node: Any, trail: Trail, renamed: Mapping[str, str | None], seen: set[int]
) -> Iterator[tuple[Trail, Any]]:
    if isinstance(node, Mapping) and id(node) not in seen and len(trail) <= MAX_DEPTH:
        seen.add(id(node))
        if Variables(node, node, renamed).sample_keys():
            yield trail, node
        for key, child in node.items():
            yield from _responses(child, (*trail, key), renamed, seen)


def listing(tree: Tree) -> str:
    """The names of the variables, as a clause of a message."""
    names = [name[:40] for name in tree]
    return f"the file has {abridged(names)}" if names else "the file has no variables"


def abridged(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    """The first names for a message, with an ellipsis for any others."""
    return ", ".join(names if len(names) <= most else [*names[:most], "…"])


def _candidates(
    node: Any, root: Tree, trail: Trail, renamed: Mapping[str, str | None], seen: set[int]
) -> Iterator[tuple[Trail, Any]]:
    """Each struct, group or object at or below the node that holds a model, with its trail."""
    if id(node) in seen or len(trail) > MAX_DEPTH + 1:
        return
    seen.add(id(node))
    if (isinstance(node, Deferred) and node.is_model) or (
        isinstance(node, Mapping) and Variables(node, _from_files(root, renamed), renamed).holds_model()
    ):
        yield trail, node
    if isinstance(node, Mapping | list):
        for key, child in node.items() if isinstance(node, Mapping) else enumerate(node, 1):
            yield from _candidates(child, root, (*trail, str(key)), renamed, seen)


def _from_files(root: Tree, renamed: Mapping[str, str | None]) -> Tree:
    """The variables that --var took from other files. They belong to whichever struct holds the rest."""
    return {name: root[name] for name in renamed.values() if name and name in root and re.search(r"[./\\]", name)}


def _descend(node: Any, trail: Trail) -> Any:
    """The node at the end of the trail, or None. A name may itself hold dots."""
    if not trail:
        return node
    node = resolved(node)
    if isinstance(node, list):
        node = {str(k): entry for k, entry in enumerate(node, 1)}
    for length in range(1, len(trail) + 1):
        if isinstance(node, Mapping) and (key := ".".join(trail[:length])) in node:
            return _descend(node[key], trail[length:])
    return None


def _trail(name: str) -> Trail:
    return tuple(key for key in re.split(r"[./{}()]", name) if key)


def _names(trails: list[Trail]) -> str:
    return abridged([".".join(trail) or "/ (the top level)" for trail in trails])
