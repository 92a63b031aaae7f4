"""Every option, declared once as a field of a dataclass. `mor --help` reads this package, so it needs no NumPy.

    @dataclass(kw_only=True)
    class Settings(Options):
        offset: Number = Number("X", "Also keep exactly the poles within X of the stability boundary.")

The command line, the signature of the Python function, the report's provenance and a batch's test for finished work are
all made from those fields.
"""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeVar, get_args, get_origin

from mor_cli.runtime.errors import InputError
from mor_cli.runtime.quantities import plain_quantity, time_span

Given = TypeVar("Given")
Parsed = TypeVar("Parsed")

# The sections of `--help`, in their order.
ORDER, LIMITS, METHOD, OUTPUT, GOAL, MODEL, SOLVER = SECTIONS = (
    "Order",
    "Limits",
    "Method",
    "Output",
    "Goal",
    "Model",
    "Solver",
)


def flag(name: str) -> str:
    """The option as it is typed: --max-error for max_error."""
    return "--" + name.replace("_", "-")


class Option(Generic[Given, Parsed]):
    """A field that is `Given` as text or as a Python value, and reads as the `Parsed` value.

    A subclass says how to parse it. Parsing a parsed value must change nothing, since a copy is parsed again.
    """

    default: Any = None
    choices: tuple[str, ...] = ()
    # What it reads as where it is not given, if that is not its default.
    unset: Any = None

    def __init__(self, metavar: str, help: str, *, section: str = "", repeatable: bool = False) -> None:
        self.metavar, self.help, self.section, self.repeatable = metavar, help, section, repeatable

    def __set_name__(self, owner: "type[Options]", name: str) -> None:
        self.name, self.flag = name, flag(name)
        self.section = self.section or owner.section

    def __get__(self, options: object, owner: object = None) -> Parsed:
        return self.default if options is None else vars(options)[self.name]

    def __set__(self, options: object, given: Given) -> None:
        if self.name in vars(options):
            raise AttributeError(f"{self.name} is set once; make a copy with dataclasses.replace")
        if given is None:
            vars(options)[self.name] = self.default if self.unset is None else self.unset
        else:
            vars(options)[self.name] = self.parse(given)

    def parse(self, given: Any) -> Parsed:
        """Raises InputError for a value that is impossible whatever the model."""
        return given

    def recorded(self, value: Any) -> dict[str, Any]:
        """What a report's provenance says of it."""
        return {self.name: value}


@dataclass(kw_only=True)
class Options:
    """Options that belong together. A command takes the class that inherits from all the groups that it needs."""

    # Where `--help` lists them, unless an option names another section.
    section: ClassVar[str] = ""

    def __post_init__(self) -> None:
        """A subclass refuses options that contradict each other, and calls this for the groups that it inherits."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From those of a command's options that belong to this class."""
        return cls(**{field.name: given[field.name] for field in fields(cls) if field.name in given})

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option[Any, Any]]:
        """In the order of the help: one that may be given by position, the class's own, and then the inherited ones."""
        found: dict[str, Option[Any, Any]] = {}
        for base in cls.__mro__:
            found |= {name: each for name, each in vars(base).items() if isinstance(each, Option) and name not in found}
        positional = {
            field.name: found[field.name] for field in fields(cls) if field.name in found and not field.kw_only
        }
        return positional | found

    @property
    def given(self) -> frozenset[str]:
        """The names of the options that ask for something: those that are neither at their default nor switched off."""
        defaults = {name: option.default for name, option in self.declared().items()}
        return frozenset(name for name in defaults if _asks_for_something(getattr(self, name), defaults[name]))

    def recorded(self) -> dict[str, Any]:
        """Every option with its value, for a report's provenance."""
        record: dict[str, Any] = {}
        for name, option in self.declared().items():
            record |= option.recorded(getattr(self, name))
        return record

    def paths(self) -> dict[str, list[str]]:
        """For each option that names files to be read, those names."""
        files = {name: option for name, option in self.declared().items() if isinstance(option, File)}
        named = {name: option.paths(getattr(self, name)) for name, option in files.items()}
        return {name: paths for name, paths in named.items() if paths}


def _asks_for_something(value: Any, default: Any) -> bool:
    if default is None or default == ():
        return not (value is None or value is False or (isinstance(value, tuple) and not value))
    return bool(value != default)


class Flag(Option[bool, bool]):
    default = False

    def __init__(self, help: str, *, section: str = "") -> None:
        super().__init__("", help, section=section)

    def parse(self, given: Any) -> bool:
        return bool(given)


class Switch(Option[bool | None, bool | None]):
    """--name or --no-name. With neither, the model decides."""

    def __init__(self, help: str) -> None:
        super().__init__("", help)

    def parse(self, given: Any) -> bool:
        return bool(given)


class Text(Option[str | None, str | None]):
    """Any word."""


class Choice(Option[str | None, Any]):
    def __init__(self, choices: Iterable[str], help: str, *, default: str | None = None, section: str = "") -> None:
        super().__init__("", help, section=section)
        self.choices, self.default = tuple(choices), default

    def parse(self, given: Any) -> str:
        if given not in self.choices:
            raise InputError(f"{self.flag} {given} is not known; choose from {', '.join(self.choices)}")
        return given


class Number(Option[float | str | None, float | None]):
    """A finite number above zero. It may have a prefix, as in 4.7k."""

    allowed = "a finite number above 0"

    def parse(self, given: Any) -> float:
        value = self.read(given)
        if not (math.isfinite(value) and self.allows(value)):
            raise InputError(f"{self.flag} {given} is impossible; give {self.allowed}")
        return value

    def read(self, given: Any) -> float:
        return plain_quantity(given, self.flag)

    def allows(self, value: float) -> bool:
        return value > 0


class Limit(Number):
    allowed = "a finite number from 0 up"

    def allows(self, value: float) -> bool:
        return value >= 0


class Share(Number):
    """A ratio such as 0.01, or 1% with its sign."""

    allowed = "a share above 0 and below 1, such as 0.01 or 1%"

    def read(self, given: Any) -> float:
        if isinstance(given, str) and given.strip().endswith("%"):
            return plain_quantity(given.strip()[:-1], self.flag) / 100
        return plain_quantity(given, self.flag)

    def allows(self, value: float) -> bool:
        return 0 < value < 1


class Time(Number):
    """A time above zero, such as 0.01 or 10ms. With a unit, it is parsed as `Seconds`."""

    def read(self, given: Any) -> float:
        return time_span(given, self.flag)


class File(Option[Any, Any]):
    """The name of a file that is read. In Python, it may be what the file would hold."""

    def paths(self, value: Any) -> list[str]:
        return [os.fspath(value)] if is_path(value) else []

    def recorded(self, value: Any) -> dict[str, Any]:
        return {self.name: None if value is None else origin_text(value)}


def is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def origin_text(given: Any) -> str:
    return os.fspath(given) if is_path(given) else "given in Python"


def entries(given: Any) -> tuple[str, ...]:
    """The entries of a list, which may be text with commas."""
    if hasattr(given, "tolist"):  # NumPy's arrays and numbers
        given = given.tolist()
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else str(given).split(",")
    return tuple(str(entry).strip() for entry in listed)


def accepted_type(annotation: Any) -> Any:
    """For a field's annotation, the type that a caller may give."""
    bases = (base for each in getattr(annotation, "__mro__", ()) for base in vars(each).get("__orig_bases__", ()))
    return next((get_args(base)[0] for base in bases if get_origin(base) is Option), annotation)
