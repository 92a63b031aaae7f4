"""Whether a member of a reduced family has the lasting poles of the model's member.

A pole *lasts* if it does not decay: it grows, is an integrator, or is undamped.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from mor_cli.judge.cancellation import pole_text, why_growth_differs
from mor_cli.judge.channels import channel_sizes
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.reducers.families.members import MemberResponse
from mor_cli.response.poles import warped
from mor_cli.tolerances import (
    CANCELLATION,
    CLEAR_OF_SCATTER,
    NEARBY_POLE,
    POLE_GAP,
    PRINTED_DIGITS,
    SCATTER_MARGIN,
    UNDAMPED,
)

# A pole that does not decay, its growth rate and its residue must each be within this share of their counterparts.
CLOSE_POLE = 0.05
# The residue of a growing pole may also be off by this share of a signal's peak, since a basis only nearly spans it.
_FAINT_RESIDUE = 1e-5
# Partial fractions are compared at so many times their poles' speed, where a small shift of those hardly shows.
_BEYOND_A_POLE = 3.0

# A member of the full family, and the same member of the reduced one.
Pair = tuple[MemberResponse, MemberResponse]


def why_poles_differ(pair: Pair, nearby: Callable[[], Sequence[Pair]], model: Model) -> str | None:
    """None if the two members have the same poles that do not decay, and else a sentence on one that differs.

    A pole may cross the boundary of stability at a slightly different value in each family. It is an integrator or
    undamped only in the member at which it crosses, and its residue can change abruptly there. So undamped
    poles must differ in all the members `nearby` too, and so must integrators and residues if a pole crosses there.
    """
    pairs = cache(lambda: [pair, *nearby()])
    if reason := _why_unpaired(pairs, pair, model) or _why_not_close(pairs, pair, model):
        return reason
    if (reason := _why_undamped_differ(pair, model)) and all(_why_undamped_differ(each, model) for each in pairs()):
        return reason
    for why in (_why_integrators_differ, partial(_why_residues_differ, model=model)):
        if (reason := why(pair)) and (len(set(_growing_counts(pairs()))) == 1 or all(map(why, pairs()))):
            return reason
    return None


def integrators_of(pair: Pair) -> tuple[Array, Array, Array]:
    """Mark the poles at zero of each member, and give a frequency above them that lies far below all other poles.

    Rounding scatters integrators, and the wider scatter of the two members counts for both.
    """
    full, reduced = pair
    radius = SCATTER_MARGIN * max(np.abs(each.poles[each.may_be_integrator]).max(initial=0.0) for each in pair)
    speeds = np.abs(np.append(full.poles, reduced.poles))
    slowest = speeds[speeds > radius].min(initial=full.axis.speed)
    frequency = np.array([max(slowest / POLE_GAP, CLEAR_OF_SCATTER * radius)])
    return np.abs(full.poles) <= radius, np.abs(reduced.poles) <= radius, frequency


def _growing_counts(pairs: Sequence[Pair]) -> list[int]:
    return [len(each.growing_poles) for pair in pairs for each in pair]


def _why_unpaired(pairs: Callable[[], Sequence[Pair]], pair: Pair, model: Model) -> str | None:
    """If the number of growing poles changes among the `pairs`, the slowest need a counterpart only in one of them."""
    full, reduced = (each.growing_poles for each in pair)
    if not (reason := why_growth_differs(full, reduced, model)):
        return None
    counts = _growing_counts(pairs())
    if min(counts) == max(counts):
        return reason
    of_full, of_reduced = ([each[side].growing_poles for each in pairs()] for side in (0, 1))
    return None if _is_matched(full, of_reduced, min(counts)) and _is_matched(reduced, of_full, min(counts)) else reason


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


def _nearest(poles: Array, pole: complex) -> complex:
    return complex(poles[np.abs(poles - pole).argmin()])


def _counterparts(pair: Pair) -> Iterator[tuple[complex, complex]]:
    """Each growing pole of either member with the nearest pole of the other. The full member's comes first."""
    full, reduced = pair
    if full.has_exact_growth and full.poles.size and reduced.poles.size:
        yield from ((pole, _nearest(reduced.poles, pole)) for pole in full.growing_poles)
        yield from ((_nearest(full.poles, pole), pole) for pole in reduced.growing_poles)


def _why_not_close(pairs: Callable[[], Sequence[Pair]], pair: Pair, model: Model) -> str | None:
    """Each growing pole and its growth rate must be close to the counterpart's.

    They may also differ by as much as the model's pole moves among the `pairs`, as a shifted crossing makes them.
    """
    for pole, other in _counterparts(pair):
        gap = other - pole
        excess, excess_of_rate = abs(gap) - CLOSE_POLE * abs(pole), abs(gap.real) - CLOSE_POLE * abs(pole.real)
        if max(excess, excess_of_rate) <= 0:
            continue
        moves = np.array([_nearest(full.poles, pole) - pole for full, _ in pairs() if full.poles.size])
        if excess > np.abs(moves).max() or excess_of_rate > np.abs(moves.real).max():
            return (
                f"the full model's pole {pole_text(pole, model)} lies {pole_text(other, model)} in the reduced model, "
                "so the two grow apart"
            )
    return None


def _why_residues_differ(pair: Pair, model: Model) -> str | None:
    """Compare the partial fraction of each growing pole, with every output and input as a share of its own peak.

    Poles that lie near each other are taken together, since their own residues can be large and cancel.
    """
    full, reduced = pair
    poles = full.growing_poles
    if len(poles) != len(reduced.growing_poles) or not full.has_exact_growth:
        return None
    for pole in poles[poles.imag >= 0]:
        distances = np.minimum(np.abs(poles - pole), np.abs(poles.conj() - pole))
        group = poles[distances <= NEARBY_POLE * abs(pole)]
        others = reduced.growing_poles
        others = others[np.argsort(np.abs(others[:, None] - group).min(axis=1))[: len(group)]]
        frequency = np.array([_BEYOND_A_POLE * abs(pole)])
        mine = full.part(np.isin(full.poles, group), frequency)
        theirs = reduced.part(np.isin(reduced.poles, others), frequency)
        own, gap = ((channel_sizes(each) * full.channel_scales).max() for each in (mine, mine - theirs))
        if gap > CLOSE_POLE * own + _FAINT_RESIDUE:
            return f"the unstable pole {pole_text(pole, model)} has another residue in the reduced model"
    return None


def _why_integrators_differ(pair: Pair) -> str | None:
    """Compare the partial fractions of the poles at zero, far below all other poles and in each output and input.

    So an integrator that no port sees may be left out.
    """
    if not any(each.is_integrator.any() for each in pair):
        return None
    full, reduced = pair
    of_full, of_reduced, frequency = integrators_of(pair)
    mine, theirs = full.part(of_full, frequency), reduced.part(of_reduced, frequency)
    own, other, gap, whole = map(channel_sizes, (mine, theirs, mine - theirs, full.at(frequency)))
    # A signal that should not see the motion, such as a strain, does so by the last printed digits of the matrices.
    units = np.broadcast_to(full.axis.units, mine.shape)
    trace = PRINTED_DIGITS * np.max(np.abs(mine) / np.where(units, units, np.inf)) * channel_sizes(units)
    differs = (gap > CLOSE_POLE * own + CANCELLATION * whole + trace) & (full.channel_scales > 0)
    if not differs.any():
        return None
    own, other = own[differs], other[differs]
    if np.any(other < NEARBY_POLE * own):
        return "the reduced model lacks an integrator or a rigid-body motion of the full model"
    if np.any(own < NEARBY_POLE * other):
        return "the reduced model has an integrator or a rigid-body motion that the full model lacks"
    return "an integrator or a rigid-body motion has another gain in the reduced model"


def _why_undamped_differ(pair: Pair, model: Model) -> str | None:
    """A damped member allows its result no undamped pole, in the band or beyond, and must not lose one that it has."""
    full, reduced = pair
    for pole in full.lasting_resonances:
        distances = np.abs(reduced.undamped_poles(UNDAMPED) - pole)
        if distances.min(initial=np.inf) > CLOSE_POLE * abs(pole - float(model.is_discrete)):
            return f"the reduced model lacks the full model's undamped pole {_undamped_text(pole, model)}"
    added = reduced.undamped_poles(PRINTED_DIGITS)
    if added.size and not (full.axis.damping or full.undamped_poles(UNDAMPED).size):
        return f"the reduced model has an undamped pole {_undamped_text(added[0], model)} that the full model lacks"
    return None


def _undamped_text(pole: complex, model: Model) -> str:
    if not model.is_discrete:
        return pole_text(1j * pole.imag, model)
    return "at z = -1" if pole == -1 else pole_text(warped(np.array([pole]), True)[0], model)
