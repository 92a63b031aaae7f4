"""A time-invariant model as the sum of a stable part, a part that is kept exactly, and a polynomial."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import Array, block_diagonal, norm
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.polynomial import PolynomialPart, block_hankel, realize_polynomial, without_noise
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import Embedding, SchurModel
from mor_cli.models.systems import StateSpace, labelled_like
from mor_cli.poles.boundary import margins
from mor_cli.response.direct import DirectResponse
from mor_cli.response.protocol import Response
from mor_cli.splitting.kept import KeptPart

# Two computations of one pole agree to this share of it.
_SAME_POLE = 1e-9


@dataclass(frozen=True)
class Boundary:
    """Which poles to keep besides the unstable ones.

    `offset` moves the stability boundary inward. `poles` are those that a second model keeps, so that both are
    split alike.
    """

    offset: float = 0.0
    # The size of a change to A that rounding may already have made.
    noise: float = 0.0
    poles: Array = field(default_factory=lambda: np.zeros(0))
    # Poles this near to s = 0 or z = 1 are integrators that rounding has scattered.
    scatter: float = 0.0

    def integrators(self, form: SchurModel) -> Array:
        return (np.abs(form.poles - float(form.discrete)) <= self.scatter) & bool(self.scatter)

    def keeps(self, form: SchurModel, noise: float) -> Array:
        """A mask of the poles that the offset or the second model asks for, or that are too slow to balance."""
        keep = margins(form.poles, form.discrete) <= max(self.offset, noise)
        for pole in self.poles:
            keep |= np.abs(form.poles - pole) <= 10 * noise + _SAME_POLE * abs(pole)
        return keep


@dataclass(frozen=True)
class InfinitePart:
    """What the poles at infinity contribute beyond a constant, with its Hankel singular values."""

    polynomial: PolynomialPart
    values: Array | None = None
    index: int = 0


@dataclass(frozen=True)
class Surrogate:
    """How a small model came to stand in for a large one, and the response of the large one."""

    convergence: Convergence
    response: Response
    # For a projected structure: the small one, and its basis in the model's degrees of freedom.
    structure: Callable[[], tuple[Mechanical, Array]] | None = None
    # Whether it holds only where the goal needs it. Its values then say nothing about the whole model.
    is_focused: bool = False
    # The number of modes up to the top of the band by the inertia of the stored matrices, where that was taken.
    counted_modes: int | None = None


@dataclass(frozen=True)
class Parts:
    """G = stable + kept + polynomial. `stable` holds the whole constant term."""

    model: StateSpace
    stable: SchurModel
    kept_part: KeptPart
    infinite: InfinitePart
    is_stable: bool
    boundary: Boundary
    # From the coordinates in which the parts were separated to the model's, and the bases of `stable` in the former.
    embed: Embedding
    stable_bases: tuple[Array, Array] | None = None
    # How far the sum of the parts is known to lie from the model, in the L∞ norm.
    discrepancy: float = 0.0
    surrogate: Surrogate | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def kept(self) -> SchurModel:
        return SchurModel.of(self.kept_part.system, self.model.is_discrete)

    @cached_property
    def response(self) -> Response:
        """The transfer function of the stored matrices themselves."""
        return self.surrogate.response if self.surrogate else DirectResponse(self.model)

    def at(self, points: Array) -> Array:
        """The sum of the parts."""
        return self.stable.at(points) + self.retained_at(points)[0]

    def finite_system(self) -> Realization:
        """The stable and the kept part together, in a minimal and well-scaled form."""
        return self.stable.balanced(self.stable.square_root.rank).plus(self.kept_part.reached().system.evened())

    def with_stable(self, stable: SchurModel) -> "Parts":
        """The parts of the model that has `stable` in place of this one's stable part."""
        return replace(self, model=self.join(stable.system), stable=stable, surrogate=None)

    def without_hidden_modes(self) -> "Parts":
        return replace(self, kept_part=self.kept_part.reached()) if self.kept_part.hidden_order else self

    def from_stable(self, left: Array, right: Array) -> tuple[Array, Array]:
        return (self.stable_bases[0] @ left, self.stable_bases[1] @ right) if self.stable_bases else (left, right)

    def projection(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Bases of the stable part, followed by those of the kept part, in the model's own coordinates."""
        left, right = self.from_stable(left, right)
        if self.kept.order:
            left, right = np.hstack([left, self.kept_part.left]), np.hstack([right, self.kept_part.right])
        return self.embed(left, right)

    def join(self, stable: Realization) -> StateSpace:
        """The model with `stable` in place of its stable part. States: stable, kept, then algebraic."""
        finite, tail, model = stable.plus(self.kept_part.system), self.infinite.polynomial, self.model
        whole = finite.plus(Realization(np.eye(tail.order), tail.B, tail.C, tail.D))
        E = block_diagonal(np.eye(finite.order), tail.N)
        return labelled_like(StateSpace(*whole, E, dt=model.dt), model)

    def retained_at(self, points: Array) -> tuple[Array, Array]:
        """The kept and polynomial parts at each point, and how far rounding may have moved them."""
        with np.errstate(all="ignore"):
            kept, polynomial = self.kept.at(points), self.infinite.polynomial.at(points)
            sizes = np.linalg.norm(kept, axis=(1, 2)) + np.linalg.norm(polynomial, axis=(1, 2))
            allowance = 1e-10 * sizes + self.boundary.noise * self.kept.sensitivity(points)
            usable = np.isfinite(allowance)
            return np.where(usable[:, None, None], kept + polynomial, 0), np.where(usable, allowance, np.inf)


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
    polynomial = realize_polynomial(markov[1:], *finite.D.shape)
    return replace(parts, infinite=InfinitePart(polynomial, np.append(values, np.zeros(count))[:count], len(markov)))
