"""Whether a member of a reduced family has the growing poles and the integrators of the model's member."""

from collections.abc import Callable, Sequence

import numpy as np

from mor_cli.judge.cancellation import why_growth_differs
from mor_cli.judge.channels import channel_sizes
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.reducers.families.members import MemberResponse
from mor_cli.tolerances import CANCELLATION, CLEAR_OF_SCATTER, NEARBY_POLE, POLE_GAP, SCATTER_MARGIN

# A member of the full family, and the same member of the reduced one.
Pair = tuple[MemberResponse, MemberResponse]


def why_poles_differ(pair: Pair, nearby: Callable[[], Sequence[Pair]], model: Model) -> str | None:
    """None if the two members have the same poles that do not decay, and else a sentence on one that differs.

    A pole may cross the boundary of stability at a slightly different value in each family. So if the number of growing
    poles changes among the members `nearby`, the slowest to grow need a counterpart only in one of those.
    """
    full, reduced = (each.growing_poles for each in pair)
    of_growth, of_integrators = why_growth_differs(full, reduced, model), _why_integrators_differ(*pair)
    if not (of_growth or of_integrators):
        return None
    pairs = [pair, *nearby()]
    of_full, of_reduced = ([each[side].growing_poles for each in pairs] for side in (0, 1))
    counts = [len(poles) for poles in (*of_full, *of_reduced)]
    if min(counts) == max(counts):
        return of_growth or of_integrators
    if of_growth and not (_is_matched(full, of_reduced, min(counts)) and _is_matched(reduced, of_full, min(counts))):
        return of_growth
    # A real pole is an integrator only in the member at which it crosses.
    return of_integrators if all(_why_integrators_differ(*each) for each in pairs) else None


def _is_matched(poles: Array, others: list[Array], steady: int) -> bool:
    """Whether these growing poles have counterparts in the other family, of which `others[0]` is the same member.

    The `steady` fastest to grow need one in that member. Each of the rest needs one of about its frequency in any.
    """
    poles = poles[np.argsort(-poles.real)]
    for pole in poles[:steady]:
        if np.abs(others[0] - pole).min() > NEARBY_POLE * abs(pole):
            return False
    if len(poles) > max(map(len, others)):
        return False
    anywhere = np.concatenate(others)
    sizes = np.maximum(np.abs(anywhere), np.abs(poles[steady:, None]))
    return bool(np.all(np.any(np.abs(anywhere.imag - poles[steady:, None].imag) <= NEARBY_POLE * sizes, axis=1)))


def _why_integrators_differ(full: MemberResponse, reduced: MemberResponse) -> str | None:
    """Compare the partial fractions of the poles at zero, far below all other poles and in each output and input.

    So an integrator that no port sees may be left out. Rounding scatters integrators, and the wider scatter of the two
    members counts for both.
    """
    members = (full, reduced)
    if not any(each.is_integrator.any() for each in members):
        return None
    radius = SCATTER_MARGIN * max(np.abs(each.poles[each.may_be_integrator]).max(initial=0.0) for each in members)
    speeds = np.abs(np.append(full.poles, reduced.poles))
    slowest = speeds[speeds > radius].min(initial=full.axis.speed)
    frequency = np.array([max(slowest / POLE_GAP, CLEAR_OF_SCATTER * radius)])
    mine, theirs = (each.slow_part(radius, frequency) for each in members)
    own, other, gap, whole = map(channel_sizes, (mine, theirs, mine - theirs, full.at(frequency)))
    differs = gap > NEARBY_POLE * np.maximum(own, other) + CANCELLATION * whole
    differs &= np.append(full.output_scales, full.input_scales) > 0
    if not differs.any():
        return None
    if np.any(own[differs] > other[differs]):
        return "the reduced model lacks an integrator or a rigid-body motion of the full model"
    return "the reduced model has an integrator or a rigid-body motion that the full model lacks"
