"""One basis for the members of a sweep, in which each keeps its unstable and marginal poles exactly."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.scaling import state_scales
from mor_cli.models.family import Family, Piece
from mor_cli.reducers.families.members import Axis, MemberResponse
from mor_cli.reducers.families.shares import MemberChannels
from mor_cli.response.parts import Parts
from mor_cli.response.schur_model import SchurModel

# A mode that lies within this angle of the others' span needs no vector of its own.
_SAME_MODE = 1e-9
# A Hankel singular value of the summed Gramians below this fraction of the largest is rounding.
_NEGLIGIBLE_VALUE = 1e-14


class _Member(NamedTuple):
    """A member's left and right bases of its kept modes, and the Gramian factors of its stable part.

    All are in the model's coordinates.
    """

    kept_left: Array
    kept_right: Array
    observe: Array
    reach: Array


class SweepBasis:
    """The common right basis V = [others, kept] of a sweep, and the members' projections onto it. O(n³) a member.

    `kept` spans the kept modes of all members. `others` are the leading balanced states for the sums P and Q of the
    members' Gramians, after the part along `kept` has been taken out of P, orthogonally in the inner product of Q.

    Each member has its own left basis: the left vectors of its kept modes, and its own Q times V. So all members have
    the same states, x ≈ V x_r, and Lyapunov's inequality keeps the stable part of each stable.
    """

    def __init__(self, family: Family, splits: list[Parts], axis: Axis, for_accuracy: bool) -> None:
        self._family = family
        self._members = []
        for knot, parts in zip(family.knots, splits):
            self._members.append(_member(parts, MemberResponse(family, np.array([knot]), axis), for_accuracy))
        scales = state_scales(*(dense(family.sum(role, family.middle)) for role in "ABC"))[:, None]
        modes = np.hstack([np.linalg.qr(each.kept_right / scales)[0] for each in self._members])
        directions, sizes, _ = np.linalg.svd(modes, full_matrices=False)
        self.kept = scales * directions[:, sizes > _SAME_MODE]
        masses = [piece["E"] for piece in family.pieces]
        observe = _triangle(np.vstack([(E.T @ each.observe).T for E, each in zip(masses, self._members)]))
        reach = _triangle(np.vstack([each.reach.T for each in self._members])).T
        reach = reach - self.kept @ np.linalg.lstsq(observe @ self.kept, observe @ reach, rcond=_SAME_MODE)[0]
        _, values, right = np.linalg.svd(observe @ reach, full_matrices=False)
        count = min(
            np.count_nonzero(values > _NEGLIGIBLE_VALUE * values.max(initial=0.0)), family.size - self.kept.shape[1]
        )
        self.others = reach @ right[:count].T / np.sqrt(values[:count])

    def basis(self, order: int) -> Array:
        """V for this order: the leading balanced states, and all kept modes."""
        return np.hstack([self.others[:, : order - self.kept.shape[1]], self.kept])

    def reduced(self, order: int) -> tuple[Family, list[Array]]:
        """The sweep of this order, and each member's left basis W, for which Wᵀ E V = I."""
        V = self.basis(order)
        pieces: list[Piece] = []
        lefts = []
        for piece, member in zip(self._family.pieces, self._members):
            count = V.shape[1] - member.kept_left.shape[1]
            seen = np.linalg.svd(member.observe.T @ (piece["E"] @ V))[0][:, :count]
            W = np.hstack([member.observe @ seen, member.kept_left])
            W = np.linalg.solve(W.T @ (piece["E"] @ V), W.T).T
            lefts.append(W)
            own = {"A": W.T @ (piece["A"] @ V), "B": W.T @ piece["B"], "C": piece["C"] @ V, "E": np.eye(V.shape[1])}
            pieces.append({**piece, **own})
        return self._family.with_pieces(pieces), lefts


def _member(parts: Parts, response: MemberResponse, for_accuracy: bool) -> _Member:
    """A member's bases and Gramian factors, with its signals scaled as they are in the error.

    Within a finite band, P is the quadrature sum of x xᴴ over the states x = (s − A)⁻¹ B at the band's frequencies.
    """
    stable = parts.stable
    axis = response.axis
    rows, columns = MemberChannels(response, 0.0).evening_factors if for_accuracy else (response.scales, 1.0)
    A, B, C, _ = stable.system
    B = B * columns
    weighted = SchurModel(stable.system._replace(B=B, C=C * rows[:, None]), stable.discrete)
    reach = (weighted if for_accuracy else stable).reach_factor
    if np.isfinite(axis.band.high):
        widths = np.sqrt(np.gradient(response.grid))
        points = axis.points(response.grid)
        samples = np.hstack([w * np.linalg.solve(s * np.eye(len(A)) - A, B) for s, w in zip(points, widths)])
        reach = _triangle(np.hstack([samples.real, samples.imag]).T).T
    (observe, kept_left), (reach, kept_right) = (
        np.hsplit(each, [each.shape[1] - parts.kept_order]) for each in parts.projection(weighted.observe_factor, reach)
    )
    return _Member(kept_left, kept_right, observe, reach)


def _triangle(rows: Array) -> Array:
    """Triangular R with Rᵀ R = rowsᵀ·rows, by a QR decomposition."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
