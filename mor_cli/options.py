"""What a reduction is asked to do, validated once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from mor_cli.errors import InputError
from mor_cli.methods import METHODS

METHOD_NAMES = tuple(METHODS)
VERIFY_MODES = ("auto", "exact", "sampled", "none")
SOLVERS = ("auto", "dense", "sparse")


@dataclass(frozen=True)
class Settings:
    """How a model is split, balanced and measured."""

    solver: str = "auto"
    verify: str = "auto"
    offset: float = 0.0
    # Whether a large model may take a route that needs minutes.
    patient: bool = True

    def __post_init__(self) -> None:
        require_choice("--solver", self.solver, SOLVERS)
        require_choice("--verify", self.verify, VERIFY_MODES)
        require_number("--offset", self.offset, zero_allowed=True)
        if self.verify == "exact" and self.solver == "sparse":
            raise InputError("--verify exact needs the dense solver; drop --solver sparse, or use --verify sampled")

    @property
    def effective_solver(self) -> str:
        return "dense" if self.verify == "exact" else self.solver


@dataclass(frozen=True)
class Request:
    """The method, and exactly one way to choose the order."""

    order: int | tuple[int, ...] | None = None
    tol: float | None = None
    rtol: float | None = None
    max_error: float | None = None
    method: str = "bt"
    stepwise: bool = False

    def __post_init__(self) -> None:
        require_choice("--method", self.method, METHOD_NAMES)
        targets = {"--order": self.order, "--tol": self.tol, "--rtol": self.rtol, "--max-error": self.max_error}
        given = [name for name, value in targets.items() if value is not None]
        if len(given) != 1:
            raise InputError(
                f"give exactly one of {', '.join(targets)}" + (f", not {' and '.join(given)}" if given else "")
            )
        if self.order is None:
            require_number(given[0], targets[given[0]])
        else:
            for order in self.order if isinstance(self.order, tuple) else (self.order,):
                if not isinstance(order, Integral) or order < 0:
                    raise InputError(
                        f"--order {order} is impossible; it counts states, so give a whole number from 0 up"
                    )
        if self.stepwise and not METHODS[self.method].stepwise:
            raise InputError("--stepwise is a variant of the Hankel method; add --method hankel")


def validate_reduction(options: Mapping[str, Any]) -> None:
    """Refuse bad options of `reduce` before any file is read."""
    for kind in (Request, Settings):
        kind(**{field.name: options[field.name] for field in fields(kind) if field.name in options})


def require_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option} {value} is not known; choose from {', '.join(choices)}")


def require_number(option: str, value: object, zero_allowed: bool = False) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and (float(value) > 0 or (zero_allowed and value == 0))):
        raise InputError(
            f"{option} {value} is impossible; give a finite number {'from 0 up' if zero_allowed else 'above 0'}"
        )
