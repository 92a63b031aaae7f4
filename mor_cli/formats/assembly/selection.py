"""Finding the one model in a file's tree, and its variables by role, as `--var` directs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mor_cli.errors import InputError
from mor_cli.formats.tree import MAX_DEPTH, Deferred, Tree, resolved

ROLES = ("A", "B", "C", "D", "E", "Ts", "M", "K", "damping", "Cp", "Cv", "InputName", "OutputName")
# Roles that may be ignored, and the value that says so.
_IGNORED = {
    "D": ("0",),
    "E": ("1", "I", "0"),
    "Ts": ("0",),
    "damping": ("0",),
    "InputName": ("0",),
    "OutputName": ("0",),
}

Trail = tuple[str, ...]


@dataclass
class Selection:
    """The `--var` options: where the model is, and which variable plays each renamed role (None: ignore it)."""

    location: Trail | None = None
    renamed: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def parse(cls, options: Sequence[str]) -> "Selection":
        selection = cls()
        roles = {role.lower(): role for role in ROLES} | {"dt": "Ts"}
        for option in options:
            key, has_value, name = (part.strip() for part in option.partition("="))
            if not has_value:
                if selection.location is not None:
                    raise InputError("--var picks more than one model; give one struct, object or group")
                selection.location = _trail(key)
            elif key.lower() not in roles or not name:
                raise InputError(f"--var {option} is not ROLE=NAME; the roles are {', '.join(ROLES)}")
            else:
                role = roles[key.lower()]
                selection.renamed[role] = None if name in _IGNORED.get(role, ()) else name
        return selection


class Variables:
    """The variables of one model, found by role."""

    def __init__(self, scope: Tree, root: Tree, renamed: Mapping[str, str | None]) -> None:
        self.scope, self.root, self.renamed = scope, root, renamed
        self._by_lower_case = {key.lower(): key for key in scope}

    def key(self, role: str) -> str | None:
        """The name that the file uses for a role: as given, or in another case."""
        if role in self.renamed:
            return self.renamed[role]
        return role if role in self.scope else self._by_lower_case.get(role.lower())

    def get(self, role: str) -> Any:
        """The value of a role; a list if the file has one for each time step; None if it has none."""
        key = self.key(role)
        if key is None and role in self.renamed:
            return None
        for tree in (self.scope, self.root) if key else ():
            if (node := _descend(tree, (str(key),) if key in tree else _trail(str(key)))) is not None:
                return resolved(node)
        if steps := self.numbered(key or role):
            return [resolved(self.scope[name]) for name in steps]
        if role in self.renamed:
            raise InputError(f"--var {role}={key}: there is no variable {key}; {listing(self.scope)}")
        return None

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

    def holds_model(self) -> bool:
        def has(role: str) -> bool:
            key = self.key(role) or role
            return _descend(self.scope, _trail(key)) is not None or any(
                f"{key.lower()}_{k}" in self._by_lower_case for k in "01"
            )

        return (has("A") or (has("M") and has("K"))) and has("B")


def select(tree: Tree, selection: Selection) -> tuple[Variables, str]:
    """The variables of the chosen model, or of the only one, and its place in the file."""
    candidates = dict(_candidates(tree, (), selection.renamed, set()))
    if (trail := selection.location) is not None:
        matches = [place for place in candidates if place[-len(trail) :] == trail]
        if _descend(tree, trail) is None and len(matches) == 1:
            trail = matches[0]
        node = resolved(_descend(tree, trail))
        if not isinstance(node, Mapping):
            found = f"the file's models are {_names(list(candidates))}" if candidates else listing(tree)
            raise InputError(f"--var {'.'.join(trail)} names no struct, object or group; {found}")
    else:
        usable = [place for place, node in candidates.items() if not isinstance(node, Deferred) or node.is_usable]
        if len(usable) > 1:
            raise InputError(f"it holds {len(usable)} models: {_names(usable)}. Choose one with --var NAME")
        trail = next(iter(usable or candidates), ())
        node = resolved(candidates.get(trail, tree))
    return Variables(node, tree, selection.renamed), ".".join(trail)


def listing(tree: Tree) -> str:
    names = [name[:40] for name in tree]
    return f"the file has {', '.join(names[:20])}{', …' * (len(names) > 20)}" if names else "the file has no variables"


def _candidates(
    node: Any, trail: Trail, renamed: Mapping[str, str | None], seen: set[int]
) -> Iterator[tuple[Trail, Any]]:
    if id(node) in seen or len(trail) > MAX_DEPTH + 1:
        return
    seen.add(id(node))
    if (isinstance(node, Deferred) and node.is_model) or (
        isinstance(node, Mapping) and Variables(node, node, renamed).holds_model()
    ):
        yield trail, node
    children = node.items() if isinstance(node, Mapping) else enumerate(node, 1) if isinstance(node, list) else ()
    for key, child in children:
        yield from _candidates(child, (*trail, str(key)), renamed, seen)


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
    return ", ".join(".".join(trail) or "/ (the top level)" for trail in trails[:20]) + ", …" * (len(trails) > 20)
