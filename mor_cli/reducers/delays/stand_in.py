"""The rational model that matches one with further terms in a band, and has as many unstable poles."""

from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.judge.base import stability
from mor_cli.judge.claims import Basis
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.port_conversion import as_waves, with_ports
from mor_cli.models.systems import StateSpace
from mor_cli.models.terms import Lag, LineMode, SystemWithTerms, with_rational_terms
from mor_cli.reducers.delays.approximants import rational_term, turns
from mor_cli.reducers.delays.ladders import with_ladders
from mor_cli.reducers.delays.loop_gain import last_loop_frequency
from mor_cli.reducers.delays.smaller import smaller
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import split
from mor_cli.response.parts import Boundary
from mor_cli.response.peaks import Interval
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.runtime.journal import Journal

# The terms may turn their phases by so many radians in all. The dense solver takes minutes for the states of more.
_MOST_RADIANS = 4000.0


def stand_in(model: SystemWithTerms, band: Interval, journal: Journal) -> StateSpace:
    """Each factor is replaced by a state-space model, which holds as far up as the band or the stability needs it."""
    if not model.is_real:
        raise InputError("a model with inner delays must be real; give its real and imaginary parts as states")
    small, top = with_ladders(model, band), band[1]
    has_lines = any(isinstance(term.factor, LineMode) for term in model.terms)
    # Passive elements are stable between any loads, and so are their stand-ins.
    if not (small.ports and small.ports.is_passive):
        with journal.stage("split", "finding how far the delays matter to stability"):
            loaded = smaller(_between_loads(model), band, journal)
            top = last_loop_frequency(loaded, top)
            # A line's stand-in needs the nodes of the circuit itself.
            small = model if has_lines else smaller(model, band, journal) if model.ports else loaded
    if (radians := sum(term.rank * turns(term, top) for term in small.terms)) > _MOST_RADIANS:
        way_out = "narrow --band" if top == band[1] else "lower the gain around them, which reaches 1 up to there"
        raise ReductionError(
            f"the delays turn their phases {radians / (2 * np.pi):.0f} times up to {top:.3g} rad/s, which takes too "
            f"many states; {way_out}"
        )
    rational = with_rational_terms(small.rational, [rational_term(term, band, top) for term in small.terms])
    # No count of elements says what a line or a formula costs a simulator.
    ports = model.ports and replace(model.ports, is_passive=bool(small.ports and small.ports.is_passive), elements=0)
    return with_labels(labelled_like(rational, model), source=model.source, ports=ports, stands_for=model)


def _between_loads(model: SystemWithTerms) -> SystemWithTerms:
    return model.changed(lambda own: with_ports(own, as_waves(own.ports)) if own.ports else own)


def properties(model: SystemWithTerms, journal: Journal) -> dict[str, Any]:
    """The keys of `mor info` that need no band. A circuit is stable if it is so between loads."""
    if model.ports and model.ports.is_passive:
        return {"passive": True, "claims": {"stable": Basis.UNKNOWN.value, "passive": Basis.THEOREM.value}}
    if not all(isinstance(term.factor, Lag) for term in model.terms):
        return {}
    longest = max(term.factor.time for term in model.terms)
    rational = stand_in(_between_loads(model), (0.0, 1 / (longest or 1.0)), journal)
    parts = split(rational, Route(), Boundary(), journal.progress)
    claims = {"stable": Basis.ITERATED.value, "passive": Basis.UNKNOWN.value}
    return {"regular": True, "stable": stability(parts).value, "unstable_order": parts.kept_order, "claims": claims}
