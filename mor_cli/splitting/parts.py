"""A time-invariant model as the sum of a stable part, a part that is kept exactly, and a polynomial."""

from dataclasses import dataclass, field, replace

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, norm
from mor_cli.linalg.dense.schur import decouple
from mor_cli.linalg.dense.stability import margins, not_stable, rounding_level
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.models.polynomial import PolynomialPart, block_hankel, realize_polynomial, without_noise
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import Embedding, SchurModel, in_schur_form
from mor_cli.models.systems import StateSpace


@dataclass(frozen=True)
class Boundary:
    """Which poles to keep besides the unstable ones.

    `offset` moves the stability boundary inward. `noise` and `poles` come from a second model with which
    this one is compared, so that both are split alike.
    """

    offset: float = 0.0
    noise: float = 0.0
    poles: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Parts:
    """G = stable + kept + polynomial. `stable` holds the whole constant term."""

    model: StateSpace
    stable: SchurModel
    kept: SchurModel
    polynomial: PolynomialPart
    is_stable: bool
    # The size of a change to A that rounding may already have made.
    noise: float
    # From the states of `stable` followed by those of `kept`.
    embed: Embedding
    noncausal_values: Array | None = None
    index: int = 0
    # How far the sum of the parts is known to lie from the model, in the L∞ norm.
    discrepancy: float = 0.0
    # Set if `stable` is not the stable part itself but a small model of it, from low-rank Gramians.
    convergence: Convergence | None = None
    warnings: tuple[str, ...] = ()

    def join(self, stable: Realization) -> StateSpace:
        """The model with `stable` in place of its stable part. States: stable, kept, then algebraic."""
        finite, tail, model = stable.plus(self.kept.system), self.polynomial, self.model
        whole = finite.plus(Realization(np.eye(tail.order), tail.B, tail.C, tail.D))
        E = block_diagonal(np.eye(finite.order), tail.N)
        return StateSpace(*whole, E, dt=model.dt, input_names=model.input_names, output_names=model.output_names)

    def retained_at(self, points: Array) -> tuple[Array, Array]:
        """The kept and polynomial parts at each point, and how far rounding may have moved them."""
        with np.errstate(all="ignore"):
            kept, polynomial = self.kept.at(points), self.polynomial.at(points)
            sizes = np.linalg.norm(kept, axis=(1, 2)) + np.linalg.norm(polynomial, axis=(1, 2))
            allowance = 1e-10 * sizes + self.noise * self.kept.sensitivity(points)
            usable = np.isfinite(allowance)
            return np.where(usable[:, None, None], kept + polynomial, 0), np.where(usable, allowance, np.inf)


def split_proper(model: StateSpace, system: Realization, boundary: Boundary, embed: Embedding) -> Parts:
    """Split `system`, the proper part of `model`, at the stability boundary. One Schur form."""
    discrete = model.is_discrete
    whole, from_schur = in_schur_form(system, discrete)
    noise = max(rounding_level(whole.T), boundary.noise)
    unstable = not_stable(whole.T, discrete, noise)
    keep = unstable.copy()
    if boundary.offset:
        keep |= margins(whole.poles, discrete) <= boundary.offset
    for pole in boundary.poles:
        keep |= np.abs(whole.poles - pole) <= 10 * noise + 1e-9 * abs(pole)
    T, B, C, D = whole.system
    if keep.any():
        blocks = decouple(T, np.eye(len(T)), ~keep)
        stable, kept = (
            SchurModel(Realization(block, adjoint(left) @ B, C @ right, constant), discrete)
            for (block, left, right), constant in zip(blocks, (D, np.zeros(D.shape)))
        )
    else:
        stable, kept = whole, SchurModel(Realization.static(np.zeros(D.shape)), discrete)

    def to_system(left: Array, right: Array) -> tuple[Array, Array]:
        if kept.order:
            left, right = (
                np.hstack([part[side] for part in blocks])[:, : len(basis)] @ basis
                for side, basis in ((1, left), (2, right))
            )
        return from_schur(left, right)

    return Parts(
        model,
        stable,
        kept,
        PolynomialPart.zero(*D.shape),
        is_stable=not unstable.any(),
        noise=noise,
        embed=lambda left, right: embed(*to_system(left, right)),
        discrepancy=stable.decomposition_error(system.A, to_system),
    )


def with_polynomial(parts: Parts, markov: list[Array], noise: list[float], rate: float, count: int) -> Parts:
    """Add the part at infinity, given by its coefficients M₀, M₁, …; M₀ is already in `parts.stable`.

    A direction of a coefficient is dropped only if it is both within `noise` and, up to the fastest pole
    (or `rate`), invisible beside the rest of the response. `count` is the number of infinite poles.
    """
    poles = np.append(parts.stable.poles, parts.kept.poles)
    speed = 1.0 if parts.model.is_discrete else max(rate, np.abs(poles).max(initial=0.0))
    finite = parts.stable.system.plus(parts.kept.system)
    sizes = [norm(matrix) * speed**degree for degree, matrix in enumerate(markov)]
    gain = max(norm(finite.B) * norm(finite.C) / speed, norm(finite.D), *sizes)
    markov = [
        without_noise(matrix, min(noise[degree], 1e-9 * gain / speed**degree)) for degree, matrix in enumerate(markov)
    ]
    values = np.linalg.svd(block_hankel(markov), compute_uv=False)
    return replace(
        parts,
        polynomial=realize_polynomial(markov[1:], *finite.D.shape),
        noncausal_values=np.append(values, np.zeros(count))[:count],
        index=len(markov),
    )
