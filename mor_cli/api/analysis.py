"""What `analyze` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from mor_cli.api.results import Reduction, Result
from mor_cli.api.session import Session
from mor_cli.linalg.arrays import Array
from mor_cli.options import Comparison, GoalOptions, Options, Request, built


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
        return self._session.reduce(request_from(Request, options | {"order": whole_numbers(order)}))

    def compare(self, order: int | Sequence[int], method: str | Sequence[str] = (), **options: Any) -> Result:
        """The methods side by side at each order. Its `report` is that of `mor compare --json`."""
        return self._session.compare(comparison_of(order, method, options))

    def info(self) -> Result:
        """The model's properties. Its `report` is that of `mor info --json`."""
        return self._session.info()

    def _repr_html_(self) -> str:
        return self.info()._repr_html_()


def whole_numbers(order: Any) -> Any:
    """NumPy's integers as Python's, and a sequence as a tuple."""
    orders = None if order is None else np.asarray(order).tolist()
    return tuple(orders) if isinstance(orders, list) else orders


def comparison_of(order: int | Sequence[int], method: str | Sequence[str], options: dict[str, Any]) -> Comparison:
    orders, names = whole_numbers(order), tuple(method.split(",") if isinstance(method, str) else method)
    return request_from(
        Comparison, options | {"order": orders if isinstance(orders, tuple) else (orders,), "method": names}
    )


def request_from(kind: type[Options], options: Mapping[str, Any]) -> Options:
    known = {field.name for each in (kind, GoalOptions) for field in fields(each)} - {"goal"}
    if unknown := sorted(set(options) - known):
        raise TypeError(f"unexpected argument {unknown[0]!r}; solver, verify, offset and progress belong to analyze()")
    return built(kind, options)
