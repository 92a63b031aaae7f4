"""The poles that do not decay, in the checks whose errors would not show them: under a signal, and against data."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mor_cli.judge.base import Question, stability
from mor_cli.judge.cancellation import pole_text, why_growth_differs
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array
from mor_cli.models.mechanical import why_no_gramians
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Job, Prepared
from mor_cli.reducers.large import growing
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import is_large, split
from mor_cli.response.energy import stable_by_energy
from mor_cli.response.parts import Boundary, KeptPart, Parts
from mor_cli.response.poles import warped
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import CLEARLY_WORSE_FIT

# Poles within this share of each other are copies of a multiple one, which rounding has scattered.
_SAME_POLE = 1e-3


def why_poles_differ(job: Job, reduced: StateSpace, prepare: Callable[[], Prepared]) -> str | None:
    """For a check that needs no frequency. The full model is prepared only if the signs of its energy do not decide.

    Without damping every pole lasts, and no reduced model has them all. Only the growing ones are compared then.
    """
    full = job.model

    def parts_of(model: StateSpace) -> Parts:
        return split(model, Route(), Boundary(), job.journal.progress)

    def growing_poles(model: StateSpace) -> Array:
        if is_large(model, "auto"):
            return warped(growing.growing_poles(model, job.journal.progress), model.is_discrete)
        return parts_of(model).growing_poles

    with job.journal.stage("split", "comparing the poles that do not decay"):
        if isinstance(full, StateSpace) and why_no_gramians(full):
            return why_growth_differs(growing_poles(full), growing_poles(reduced), full)
        if isinstance(full, StateSpace) and stable_by_energy(full) and stability(parts_of(reduced)).value:
            return None
    prepared = prepare()
    return prepared.judge.why_poles_differ(prepared.transfer_of(reduced))


def why_data_deny_poles(prepared: Prepared, reduced: Transfer) -> str | None:
    """None if the data call for each of the model's poles that do not decay, and else a sentence on one.

    Data have no poles to compare with. They call for a growing pole if its stable mirror image fits them clearly worse,
    and for the marginal ones if leaving those out does. A fit that is worse in any one channel counts.
    """
    parts, judge = reduced.parts, prepared.judge
    if not parts.kept_order:
        return None

    def misfits(transfer: Transfer) -> Array:
        errors = judge.errors(transfer, Question(band=judge.full.band))
        use = judge.use(transfer, errors, Goal())
        return np.array([claim.value for claim in (errors.rms, *use.by_output, *use.by_input)])

    own = misfits(reduced)
    for what, model in _tamed(parts):
        if not np.any(misfits(prepared.transfer_of(model)) > CLEARLY_WORSE_FIT * own):
            return f"the reduced model has {what} that the data do not show"
    return None


def _tamed(parts: Parts) -> Iterator[tuple[str, StateSpace]]:
    """The model with each growing pole or pair mirrored in turn, and then without its marginal poles."""

    def joined(others: KeptPart, stable: Realization) -> StateSpace:
        return replace(parts, kept_part=others).join(stable)

    def among(wanted: Array) -> Callable[[Array], Array]:
        wanted = np.append(wanted, wanted.conj())
        return lambda poles: (np.abs(poles[:, None] - wanted) <= _SAME_POLE * np.abs(wanted)).any(axis=1)

    growing = parts.growing_poles
    for pole in growing[growing.imag >= 0] if parts.model.is_real else growing:
        chosen, others = parts.kept_part.separated(among(np.array([pole])))
        A, B, C, D = chosen.system
        mirrored = Realization(-A, B, -C, D)  # its response is G(−s)
        yield f"an unstable pole {pole_text(pole, parts.model)}", joined(others, parts.stable.system.plus(mirrored))
    if len(growing) < parts.kept_order:
        yield (
            "an integrator or an undamped pole",
            joined(parts.kept_part.separated(among(growing))[0], parts.stable.system),
        )
