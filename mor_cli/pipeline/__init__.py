"""From a model and its options to a judged result. Start at session.py.

The classes here are what a question about a model returns, in the Python API too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mor_cli.linalg.arrays import Array
from mor_cli.reports import Report
from mor_cli.runtime.errors import InputError

if TYPE_CHECKING:
    from mor_cli.judge.loops import Design
    from mor_cli.pipeline.fields import Fields
    from mor_cli.pipeline.outcome import Outcome
    from mor_cli.reports.drawings import Drawing


@dataclass(frozen=True)
class Result:
    report: Report = field(repr=False)
    # Computes what the plots show. That is left until a picture is asked for. A layout has none.
    drawing: Callable[[], "Drawing"] | None = field(repr=False)

    def _repr_html_(self) -> str:
        """A summary, for notebooks."""
        from mor_cli.reports.html import summary

        return summary(self.report)


@dataclass(frozen=True)
class Reduction(Result):
    """The reduced model, of the same kind as the one given, and the report that `mor reduce --json` prints."""

    model: Any
    _outcome: "Outcome | None" = field(repr=False)
    # The loops of a controller, in which its export is judged.
    design: "Design | None" = field(repr=False)

    def projection(self) -> tuple[Any, Any]:
        """W and V with x ≈ V x_r and x_r = Wᴴ E x. Lists by step for a periodic model; for a structure, q ≈ V q_r."""
        from mor_cli.pipeline.bases import projection_of

        return projection_of(self._projected)

    def basis(self) -> dict[str, Any]:
        """The variables that --save-projection stores, with a row for each row of the model's file."""
        from mor_cli.pipeline.bases import basis_variables

        return basis_variables(self._projected)

    @property
    def _projected(self) -> "Outcome":
        if self._outcome is None:
            raise InputError("a post-layout netlist is reduced by no projection; its nodes keep their names")
        return self._outcome


@dataclass(frozen=True)
class Check(Result):
    """Whether every limit was met, and the report that `mor check --json` prints. True if it passed."""

    passed: bool

    def __bool__(self) -> bool:
        return self.passed


@dataclass(frozen=True)
class Simulation(Result):
    """`outputs[k]` holds every output at `times[k]`. The report is that of `mor simulate --json`."""

    times: Array
    outputs: Array
    reduced_outputs: Array | None
    # Writes the states at those times, if they were asked for.
    fields: "Fields | None" = field(default=None, repr=False)
