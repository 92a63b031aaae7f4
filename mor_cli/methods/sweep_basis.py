"""One basis for the members of a sweep, in which each keeps its unstable and marginal poles exactly."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.scaling import state_scales
from mor_cli.models.family import Family, Piece
from mor_cli.response.members import Axis, MemberResponse
from mor_cli.transfers.parts import Parts

# A mode that lies within this angle of the others' span needs no vector of its own.
_SAME_MODE = 1e-9


class _Member(NamedTuple):
    """Its left and right bases of the kept modes, and the Gramian factors of the rest, in the model's coordinates."""

    kept_left: Array
    kept_right: Array
    observe: Array
    reach: Array


class SweepBasis:
    """V holds every member's kept modes, and then balances the sums of their Gramians P and Q.

    Each member is projected along its own directions: the left vectors of its kept modes, and Q V. So all share the
    states x ≈ V x_r, and Lyapunov's inequality keeps the rest of each stable. O(n³) for each member.
    """

    def __init__(self, family: Family, splits: list[Parts], axis: Axis) -> None:
        self._family, self._members = family, []
        for knot, parts in zip(family.knots, splits):
            self._members.append(_member(parts, MemberResponse(family, np.array([knot]), axis)))
        scales = state_scales(*(dense(family.sum(role, family.middle)) for role in "ABC"))[:, None]
        modes = np.hstack([np.linalg.qr(each.kept_right / scales)[0] for each in self._members])
        directions, sizes, _ = np.linalg.svd(modes, full_matrices=False)
        self.kept = scales * directions[:, sizes > _SAME_MODE]
        masses = [piece["E"] for piece in family.pieces]
        observe = _triangle(np.vstack([(E.T @ each.observe).T for E, each in zip(masses, self._members)]))
        reach = _triangle(np.vstack([each.reach.T for each in self._members])).T
        reach = reach - self.kept @ np.linalg.lstsq(observe @ self.kept, observe @ reach, rcond=_SAME_MODE)[0]
        _, values, right = np.linalg.svd(observe @ reach, full_matrices=False)
        count = min(np.count_nonzero(values > 1e-14 * values.max(initial=0.0)), family.size - self.kept.shape[1])
        self.others = reach @ right[:count].T / np.sqrt(values[:count])

    def basis(self, order: int) -> Array:
        return np.hstack([self.others[:, : order - self.kept.shape[1]], self.kept])

    def reduced(self, order: int) -> tuple[Family, list[Array]]:
        """And each member's W."""
        V, pieces, lefts = self.basis(order), list[Piece](), []
        for piece, member in zip(self._family.pieces, self._members):
            count = V.shape[1] - member.kept_left.shape[1]
            seen = np.linalg.svd(member.observe.T @ (piece["E"] @ V))[0][:, :count]
            W = np.hstack([member.observe @ seen, member.kept_left])
            lefts.append(W := np.linalg.solve(W.T @ (piece["E"] @ V), W.T).T)
            own = {"A": W.T @ (piece["A"] @ V), "B": W.T @ piece["B"], "C": piece["C"] @ V, "E": np.eye(V.shape[1])}
            pieces.append({**piece, **own})
        return self._family.with_pieces(pieces), lefts


def _member(parts: Parts, response: MemberResponse) -> _Member:
    """The outputs are weighed as the error weighs them. Within a band, P is a sum over its frequencies."""
    stable, axis = parts.stable, response.axis
    weighted = type(stable)(stable.system._replace(C=stable.system.C * response.scales[:, None]), stable.discrete)
    reach = stable.reach_factor
    if np.isfinite(axis.band.high):
        A, B, widths = stable.system.A, stable.system.B, np.sqrt(np.gradient(response.grid))
        points = axis.points(response.grid)
        samples = np.hstack([w * np.linalg.solve(s * np.eye(len(A)) - A, B) for s, w in zip(points, widths)])
        reach = _triangle(np.hstack([samples.real, samples.imag]).T).T
    (observe, kept_left), (reach, kept_right) = (
        np.hsplit(each, [each.shape[1] - parts.kept_order]) for each in parts.projection(weighted.observe_factor, reach)
    )
    return _Member(kept_left, kept_right, observe, reach)


def _triangle(rows: Array) -> Array:
    """R with the same Rᵀ R."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
