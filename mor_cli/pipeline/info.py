"""`mor info`: the properties of a model."""

from dataclasses import dataclass, replace

from mor_cli.analysis.norms import h2_norm
from mor_cli.errors import ReductionError
from mor_cli.linalg.dense.staircase import SingularPencil
from mor_cli.models.systems import Model
from mor_cli.options import Settings
from mor_cli.pipeline.reduce import warn_of_kept_states
from mor_cli.pipeline.reducers.base import Reducer
from mor_cli.pipeline.reducers.preparation import prepared
from mor_cli.runtime.journal import Journal
from mor_cli.splitting.parts import Parts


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


def find_properties(model: Model, journal: Journal) -> Properties:
    """A failure is only a warning: the description of the file is still of use."""
    try:
        with prepared(model, Settings(patient=False), journal) as reducer:
            return properties_of(reducer)
    except ReductionError as failure:
        journal.warn(f"the model's properties were not computed: {failure}")
        return Properties(regular=False if isinstance(failure, SingularPencil) else None)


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
        return replace(found, proper=not parts.polynomial.order, h2_norm=h2_norm(parts.stable))
    return replace(found, proper=not any(N.any() for N in parts.noncausal.minimal.N))
