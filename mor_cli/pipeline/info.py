"""`mor info`: the properties of a model."""

from dataclasses import dataclass, replace

from mor_cli.analysis.norms import exact_is_quick, h2_norm
from mor_cli.pipeline.reduce import warn_of_kept_states
from mor_cli.pipeline.reducers.base import Reducer
from mor_cli.splitting.parts import Parts
from mor_cli.verification.properties import passivity


@dataclass(frozen=True)
class Properties:
    """None where a property was not computed. The norms are those of the stable proper part."""

    regular: bool | None = None
    stable: bool | None = None
    unstable_order: int | None = None
    hidden_order: int | None = None
    index: int | None = None
    proper: bool | None = None
    minimal_order: int | list[int] | None = None
    hinf_norm: float | None = None
    h2_norm: float | None = None
    solver: str | None = None
    passive: bool | None = None


def properties_of(reducer: Reducer) -> Properties:
    parts = reducer.parts
    warn_of_kept_states(reducer)
    found = Properties(
        regular=True,
        stable=parts.is_stable,
        unstable_order=reducer.kept_order,
        index=parts.index,
        minimal_order=reducer.minimal_order,
        hidden_order=reducer.hidden_order,
        hinf_norm=reducer.peak_gain,
        solver=reducer.solver,
    )
    if isinstance(parts, Parts):
        is_testable = parts.model.inputs == parts.model.outputs and exact_is_quick(parts.stable)
        passive = passivity(parts).holds if is_testable else None
        return replace(found, proper=not parts.polynomial.order, h2_norm=h2_norm(parts.stable), passive=passive)
    return replace(found, proper=not any(N.any() for N in parts.noncausal.minimal.N))
