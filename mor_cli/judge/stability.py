"""Whether a model is stable. A surrogate's poles can show that it is not, but never that it is."""

from mor_cli.judge.claims import Basis, Claim, Property
from mor_cli.models.energy import stable_by_energy
from mor_cli.transfers.base import Transfer


def stability(transfer: Transfer) -> Property:
    """By all the poles of a small model. A large one needs an iteration that proves it, or a count of pivots."""
    value, basis = transfer.is_stable, Basis.SOLVED
    if surrogate := transfer.surrogate:
        is_shown = value is False or surrogate.convergence.stability_shown
        value, basis = (value, Basis.ITERATED) if is_shown else (stable_by_energy(transfer.model), Basis.THEOREM)
    if value is None:
        return Claim(None, text="not shown to be stable")
    return Claim(value, basis, text="stable" if value else "not stable: it has unstable or marginal poles")
