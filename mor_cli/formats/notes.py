"""What a reader says about a file, besides giving its contents.

A reader has three ways to meet a doubt, and none of them is a warning:

- The file, its neighbours, the data or a convention of the format decide it. The reader says so with `note`.
- The thing cannot bear on the model, such as a plot command. The reader names it with `leave_out`.
- Two readings that real files have would give different models. The reader raises InputError, and names both and
  the option that settles it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """What a reader has said, in its order and each thing once."""

    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


# A netlist can say the same of each of a million cards, and nobody reads that.
_MOST_REMARKS = 40
_AND_MORE = "and more like these"

_collector: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


@contextmanager
def collected() -> Iterator[Remarks]:
    """What is said within the block. An outer block does not hear it."""
    remarks = Remarks()
    token = _collector.set(remarks)
    try:
        yield remarks
    finally:
        _collector.reset(token)


def note(decision: str) -> None:
    """Record how a doubt was decided. The summary shows it, and the report has it among its `notes`."""
    if remarks := _collector.get():
        _add(remarks.notes, decision)


def leave_out(what: str) -> None:
    """Record something in the file that has no bearing on the model. `mor info` lists these."""
    if remarks := _collector.get():
        _add(remarks.left_out, what)


def _add(remarks: list[str], remark: str) -> None:
    if len(remarks) <= _MOST_REMARKS and remark not in remarks:
        remarks.append(remark if len(remarks) < _MOST_REMARKS else _AND_MORE)
