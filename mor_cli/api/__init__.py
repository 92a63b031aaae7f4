"""The public functions. The commands are built on them.

Each takes the options of its command as keyword arguments. Those are declared once, in mor_cli/options. A function here
gets them as one object, whose class gives it its signature.
"""

import inspect
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from itertools import chain
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from mor_cli.linalg.arrays import Array
from mor_cli.models.interop import as_model
from mor_cli.options import Options, accepted_type
from mor_cli.options.commands import Comparison, ExportOptions, Limits, Request, Saving, Settings, Simulating
from mor_cli.options.reading import Reading
from mor_cli.pipeline import Check, Reduction, Result, Simulation
from mor_cli.pipeline.model_file import ModelFile
from mor_cli.pipeline.session import Session
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.journal import Journal

__all__ = ["Analysis", "Check", "Reduction", "Simulation", "analyze", "check", "load", "reduce", "save", "simulate"]

Parameters = ParamSpec("Parameters")
Arguments = TypeVar("Arguments")
Returned = TypeVar("Returned")


def _called_with(
    arguments: Callable[Parameters, Arguments],
) -> Callable[[Callable[[Arguments], Returned]], Callable[Parameters, Returned]]:
    """Gives a function the parameters of a class of options, for editors and type checkers as well as for `help`."""

    def decorate(function: Callable[[Arguments], Returned]) -> Callable[Parameters, Returned]:
        options = cast(type[Options], arguments)
        signature = inspect.signature(function).replace(parameters=_parameters_of(options))

        @wraps(function)
        def public(*positional: Parameters.args, **named: Parameters.kwargs) -> Returned:
            try:
                signature.bind(*positional, **named)
            except TypeError as mistake:
                raise TypeError(f"{function.__name__}() {mistake}") from None
            return function(arguments(*positional, **named))

        described = "\n".join(f"{name}: {option.help}" for name, option in options.declared().items())
        public.__doc__ = f"{inspect.getdoc(function)}\n\n{described}"
        vars(public)["__signature__"] = signature
        return public

    return decorate


def _parameters_of(options: type[Options]) -> list[inspect.Parameter]:
    """Those of its constructor, with the types that a caller may give. The keywords are in the order of `--help`."""
    parameters = inspect.signature(options).parameters
    positional = [name for name, each in parameters.items() if each.kind is not each.KEYWORD_ONLY]
    names = dict.fromkeys([*positional, *options.declared(), *parameters])
    return [parameters[name].replace(annotation=accepted_type(parameters[name].annotation)) for name in names]


@dataclass
class _OfModel:
    model: Any


@dataclass
class _Load(Reading):
    path: str | os.PathLike[str]


@_called_with(_Load)
def load(given: _Load) -> Any:
    """Read a model. The arguments are the options of the same names. What was decided is in `source.notes`."""
    from mor_cli.pipeline.result_files import read_any

    return read_any(Path(given.path), Reading.of(vars(given)))


@dataclass
class _Save(Saving, _OfModel):
    path: str | os.PathLike[str]


@_called_with(_Save)
def save(given: _Save) -> None:
    """Write a model atomically, in the format that the extension names, but never over a file it came from.

    Raises ReductionError if an export is not the model, or if its sampled loop with a `plant` is unstable.
    """
    model, file = as_model(given.model), ModelFile(Path(given.path), ExportOptions.of(vars(given)))
    journal = Journal()
    design = file.loops_for(model, given, journal)
    inputs = map(Path, model.source.files) if model.source else []
    origin = Path(model.source.path) if model.source else "Python"
    with Outputs(file.paths, inputs, origin, unnamed=file.companions) as outputs:
        journal.warn(*file.write(outputs, model, design=design)["warnings"])
    for warning in journal.warnings:
        warnings.warn(warning, stacklevel=3)


@dataclass
class _Reduce(Request, _OfModel):
    pass


@_called_with(_Reduce)
def reduce(given: _Reduce) -> Reduction:
    """Reduce a model and verify the result. The arguments are the options of `mor reduce`.

    Give exactly one of `order`, `tol`, `rtol` and `max_error`. A weight or a plant is a model or a path. Raises
    InputError for a bad argument, and ReductionError if the request cannot be met or the result cannot be trusted.
    """
    return Session(given.model, given).reduce(given)


@dataclass
class _Check(Limits, _OfModel):
    reduced: Any


@_called_with(_Check)
def check(given: _Check) -> Check:
    """Measure a reduced model against the full one. The arguments are the options of `mor check`.

    A missed limit is a result, not an exception. Raises InputError if the two cannot be compared.
    """
    return Session(given.model, given).check(as_model(given.reduced), given)


@dataclass
class _Simulate(Simulating, _OfModel):
    reduced: Any = None


@_called_with(_Simulate)
def simulate(given: _Simulate) -> Simulation:
    """Run a model from its initial state, and with it a reduced one. The arguments are the options of `mor simulate`.

    A signal is a path, a pair (times, values), or an array with the times in its first column. With `signal_step`
    an array holds only values. Without a signal, all inputs step to 1.
    """
    reduced = None if given.reduced is None else as_model(given.reduced)
    session = Session(given.model, Settings.of(vars(given)))
    if not given.fields:
        return session.simulate(reduced, given)
    from mor_cli.pipeline.delivery import files_named_by

    sources = [each.source for each in (session.model, reduced) if each and each.source]
    inputs = [Path(file) for each in sources for file in each.files]
    inputs += chain.from_iterable(files_named_by(given).values())
    outputs = Outputs([Path(given.fields)], inputs, Path(sources[0].path) if sources else "Python")
    result = session.simulate(reduced, given)
    assert result.fields is not None
    with outputs:
        result.fields.write(outputs)
    return result


class Analysis:
    """The work is done when it is first needed, and is shared by all that follows."""

    def __init__(self, session: Session) -> None:
        self._session = session

    @property
    def hsv(self) -> Array | list[Array]:
        """The Hankel singular values of the stable proper part, descending; by time step for a periodic model."""
        return self._session.hsv()

    def reduce(self, order: int | Sequence[int] | None = None, **options: Any) -> Reduction:
        """Takes the arguments of `mor_cli.reduce`, apart from those that `analyze` has settled."""
        return self._session.reduce(Request(order, **self._with_settings(options, Request)))

    def compare(self, order: int | Sequence[int], method: str | Sequence[str] = (), **options: Any) -> Result:
        """The methods side by side at each order. Its `report` is that of `mor compare --json`."""
        return self._session.compare(Comparison(order=order, method=method, **self._with_settings(options, Comparison)))

    def info(self) -> Result:
        """The model's properties. Its `report` is that of `mor info --json`."""
        return self._session.info()

    def _with_settings(self, options: dict[str, Any], taken: type[Options]) -> dict[str, Any]:
        settings = vars(self._session.settings)
        for name in options:
            if name in settings:
                raise TypeError(f"unexpected argument {name!r}; it belongs to analyze()")
            if name not in taken.declared():
                raise TypeError(f"unexpected argument {name!r}; see help(mor_cli.reduce)")
        return options | settings

    def _repr_html_(self) -> str:
        return self.info()._repr_html_()


@dataclass
class _Analyze(Settings, _OfModel):
    pass


@_called_with(_Analyze)
def analyze(given: _Analyze) -> Analysis:
    """Balance a model once, for its `.hsv` and any number of `.reduce(...)`, `.compare(...)` and `.info()`."""
    return Analysis(Session(given.model, Settings.of(vars(given))))
