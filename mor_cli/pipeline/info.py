"""`mor info`: the properties of a model."""

from dataclasses import dataclass, replace

from mor_cli.analysis.norms import exact_is_quick, h2_norm
from mor_cli.goals.properties import passivity
from mor_cli.pipeline.prepared.base import Prepared
from mor_cli.pipeline.prepared.measured import PreparedMeasured
from mor_cli.pipeline.reduce import warn_of_kept_states
from mor_cli.transfers.parts import Parts
from mor_cli.transfers.periodic import PeriodicParts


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


def properties_of(prepared: Prepared) -> Properties:
    parts = prepared.parts
    if isinstance(prepared, PreparedMeasured):
        passive = prepared.data_passivity.holds if parts.model.ports else None
        order = prepared.supported_order
        return Properties(minimal_order=order, hinf_norm=prepared.peak_gain, solver=prepared.solver, passive=passive)
    assert isinstance(parts, Parts | PeriodicParts)
    warn_of_kept_states(prepared)
    found = Properties(
        regular=True,
        stable=parts.is_stable,
        unstable_order=prepared.kept_order,
        index=parts.infinite.index if isinstance(parts, Parts) else parts.index,
        minimal_order=prepared.minimal_order,
        hidden_order=prepared.hidden_order,
        hinf_norm=prepared.peak_gain,
        solver=prepared.solver,
    )
    if isinstance(parts, Parts):
        is_testable = parts.model.inputs == parts.model.outputs and exact_is_quick(parts.stable)
        passive = passivity(parts).holds if is_testable else None
        return replace(
            found, proper=not parts.infinite.polynomial.order, h2_norm=h2_norm(parts.stable), passive=passive
        )
    return replace(found, proper=not any(N.any() for N in parts.noncausal.minimal.N))
