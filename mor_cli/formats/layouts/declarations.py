"""The comments in which DSPF declares its nets and their nodes."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_START = re.compile(r"\s*\*\|(NET|P|I|S)\b(.*)")
_CONTINUED = re.compile(r"\s*\*\|?\+(.*)")
_GROUP = re.compile(r"\(([^)]*)\)")


class Declaration(NamedTuple):
    """*|NET starts a net. *|P declares its pins, *|I those of instances, and *|S its inner nodes."""

    kind: str
    text: str
    lines: range

    @property
    def groups(self) -> list[list[str]]:
        """The words in each pair of brackets. The first is a node, and for *|I the second is its instance."""
        return [words for group in _GROUP.findall(self.text) if (words := group.split())]

    def drives(self, words: list[str]) -> bool:
        """Whether this group is an input of the circuit, or an output of an instance."""
        return words[1:2] == ["I"] if self.kind == "P" else self.kind == "I" and words[3:4] == ["O"]


def declarations_in(lines: Sequence[str]) -> Iterator[Declaration]:
    for first, line in enumerate(lines):
        if found := _START.match(line):
            pieces = [found[2]]
            while (following := first + len(pieces)) < len(lines) and (more := _CONTINUED.match(lines[following])):
                pieces.append(more[1])
            yield Declaration(found[1], " ".join(pieces), range(first, following))
