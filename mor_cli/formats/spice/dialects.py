"""Which simulator a netlist was written for, and what to do where the simulators read it differently."""

import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from mor_cli.formats.answers import SIMULATORS
from mor_cli.formats.notes import collected, leave_out, note
from mor_cli.runtime.errors import InputError

if TYPE_CHECKING:
    from mor_cli.formats.spice.cards import Card


# What only some of them take, the surest first. The group is quoted as the evidence.
_MARKS = (
    (r"^(\.control)\b|^v.*\s(portnum)\b", {"ngspice"}),
    (r"^(\.backanno)\b|^\*.*(\.asc)$|^\w(§)", {"ltspice"}),
    (r"^[lcvib]\S*(?:[ \t]+\S+){2}.*[ \t]((?:rser|rpar|cpar|lser)[ \t]*=)", {"ltspice"}),
    (r"^[ib]\S*[ \t]+\S+[ \t]+\S+[ \t]+(r[ \t]*=)", {"ltspice"}),
    (r"^(\.step)\b", {"ltspice", "pspice"}),
    (r"^[^*\n].*(\bparams:|(?<=[ \t=])\{)", {"ngspice", "ltspice", "pspice"}),
    (r"^\.options?[ \t].*\b(post|ingold|parhier)\b|^(\.(?:protect|alter|macro))\b", {"hspice"}),
)
# OrCAD's names. Any simulator may include such a file, so they speak only for the main one.
_ORCAD_NAMES = (r"^[^*\n].*[ \t](\$n_\d+)|^((?:r_r|l_l|c_c)\d+)|^[.+].*\b(t_measured)\b", {"pspice"})
# Marks are looked for in so many characters at each end of a file, and of each line.
_SEARCHED, _SEARCHED_IN_A_LINE = 100_000, 300
_COMMENT = re.compile(r";|\s\$(?![a-z]_)|\s//")

Meaning = TypeVar("Meaning")
Agreed = TypeVar("Agreed")


class Rejected(InputError):
    """The simulator whose turn it is could not run the netlist either, so the netlist is not written for it."""


class _Fork(NamedTuple):
    """The card at which one simulator first reads the netlist differently from another."""

    card: "Card"
    subject: str
    readings: dict[str, object]


class Dialects:
    """The simulators that a netlist may be written for. `told` is the one that --read-as names.

    Their differences are of two kinds. Where real netlists mean only one thing, as by 4k7, `by_convention` takes
    that. Where they mean either, `choose` follows one simulator, and `agreed` then gives the others their turn.
    """

    def __init__(self, told: str | None = None) -> None:
        self.possible = [told] if told else list(SIMULATORS)
        self._is_told = bool(told)
        self._evidence = ""
        self._marks: list[tuple[set[str], str]] = []
        self._hints: list[tuple[set[str], str]] = []
        # The simulator whose turn it is, and after it those that have read everything like it so far.
        self._alike = self.possible
        # Those among the possible ones that can run it.
        self.able = self.possible
        self._forks: dict[str, _Fork] = {}

    def learn_from(self, text: str, is_main: bool) -> None:
        """Narrow the possible simulators by the text of one more file.

        The cards of every file count first, and last the main file's names and the simulators in its comments. Evidence
        that contradicts earlier evidence is passed over.
        """
        if self._is_told:
            return
        ends = text if len(text) < 2 * _SEARCHED else f"{text[:_SEARCHED]}\n{text[-_SEARCHED:]}"
        lines = [line[:_SEARCHED_IN_A_LINE].strip() for line in ends.lower().split("\n")]
        if is_main and not lines[0].startswith((".", "*")):
            lines[0] = f"* {lines[0]}"
        ends = "\n".join(line if line.startswith("*") else _COMMENT.split(line, 1)[0] for line in lines)
        self._marks += _found(_MARKS, ends)
        if is_main:
            named = {name for name in SIMULATORS if re.search(rf"(?m)^\*.*\b{name}\b(?!\.\w)", ends)}
            self._hints = [*_found([_ORCAD_NAMES], ends), (named, "a comment")]
        self.possible = list(SIMULATORS)
        for names, evidence in self._marks + self._hints:
            remaining = [name for name in self.possible if name in names]
            if remaining and remaining != self.possible:
                self.possible = remaining
                self._evidence = evidence
        self._alike = self.able = self.possible

    def by_convention(self, subject: str, usual: Meaning, *, is_plain: bool = False, **others: Meaning) -> Meaning:
        """`usual`, unless the netlist shows a simulator that has one of the `others`.

        `is_plain` says that the usual reading is just what the card says, and needs no note.
        """
        readings = [others.get(name, usual) for name in self.possible]
        taken = usual if usual in readings else readings[0]
        if self._is_told or (is_plain and taken == usual) or all(each == usual for each in others.values()):
            return taken
        if taken != usual:
            note(f"{subject} is {_text(taken)}: {self._shown}")
        elif any(each != usual for each in readings):
            note(f"{subject} is {_text(taken)}, by convention, since no simulator is shown; --read-as names one")
        return taken

    def choose(self, card: "Card", subject: str, usual: Meaning, **others: Meaning) -> Meaning:
        """The reading of the simulator whose turn it is. `usual` is that of all which are not among the `others`."""
        first = self._alike[0]
        taken = others.get(self._alike[0], usual)
        if parting := [name for name in self._alike if others.get(name, usual) != taken]:
            self._alike = [name for name in self._alike if name not in parting]
            for name in parting:
                self._forks.setdefault(name, _Fork(card, subject, {first: taken, name: others.get(name, usual)}))
        elif taken != usual and not self._is_told and len(self.possible) == len(self._alike):
            note(f"simulators differ on {subject}, and {self._shown}")
        return taken

    def reject(self, card: "Card", subject: str, cause: str, *names: str) -> None:
        """Raises Rejected in the turn of these simulators."""
        if self.choose(card, subject, "a meaning", **dict.fromkeys(names, "none")) == "none":
            raise Rejected(str(card.refusal(cause)))

    def agreed(self, read: Callable[[], Agreed]) -> Agreed:
        """What `read` gives for every simulator that can run the netlist. It is called once, unless they part ways."""
        waiting = list(self.possible)
        rejections = list[Rejected]()
        results: list[tuple[list[str], Agreed]] = []
        self._forks = {}
        while waiting:
            self._alike = waiting
            try:
                with collected() as said:
                    result = read()
            except Rejected as rejection:
                rejections.append(rejection)
            else:
                if not results:
                    remarks = said
                elif result != results[0][1]:
                    raise self._ambiguity(self._alike[0])
                results.append((self._alike, result))
            waiting = [name for name in waiting if name not in self._alike]
        if not results:
            raise rejections[0]
        if rejections:
            self.able = [name for name in self.possible if any(name in names for names, _ in results)]
            card, subject, _ = next(iter(self._forks.values()))
            able = " or ".join(SIMULATORS[name] for name in self.able)
            note(f"line {card.line} of {card.file} is read as in {able}, since {subject} rules out the others")
        for decision in remarks.notes:
            note(decision)
        for what in remarks.left_out:
            leave_out(what)
        return results[0][1]

    @property
    def _shown(self) -> str:
        return (
            f"{self._evidence} shows that the netlist is for {' or '.join(SIMULATORS[name] for name in self.possible)}"
        )

    def _ambiguity(self, name: str) -> InputError:
        card, subject, readings = self._forks[name]
        both = ", and ".join(f"{SIMULATORS[each]} has {_text(reading)}" for each, reading in readings.items())
        return card.refusal(
            f"simulators differ on {subject} in {card.name}: {both}. Say whose netlist it is with --read-as "
            f"{', '.join(self.possible[:-1])} or {self.possible[-1]}"
        )


def _found(marks: Iterable[tuple[str, set[str]]], text: str) -> list[tuple[set[str], str]]:
    matches = ((re.search(pattern, text, re.MULTILINE), names) for pattern, names in marks)
    return [(names, f"its {found[found.lastindex or 0]}") for found, names in matches if found]


def _text(reading: object) -> str:
    return f"{reading:g}" if isinstance(reading, float) else str(reading)
