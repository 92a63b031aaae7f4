"""A time-invariant model as the sum of a stable part, a part that is kept exactly, and a polynomial."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, norm, row_norms
from mor_cli.linalg.schur import decouple, schur_form, triangularize
from mor_cli.models.base import labelled_like
from mor_cli.models.polynomial import PolynomialPart, block_hankel, realize_polynomial, without_noise
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.norms import hinf_peaks
from mor_cli.response.peaks import WHOLE_AXIS, Band, band_sweep
from mor_cli.response.poles import Growth, StoredPencil, boundary_points, growth, margins, warped
from mor_cli.response.schur_model import Embedding, SchurModel
from mor_cli.response.transfer import LARGEST_STAND_IN, Transfer
from mor_cli.tolerances import (
    CLEAR_OF_SCATTER,
    KEPT_PART_ACCURACY,
    MATRIX_ROUNDINGS,
    NEGLIGIBLE_POLYNOMIAL,
    SAME_POLE,
    UNDAMPED,
    VALUE_ROUNDING,
)

# Two computations of one pole differ by up to so many times the noise of either.
_NOISES_APART = 10
# Up to this order, the peak gain is worth the level-set method.
_LARGEST_EXACT_GAIN = 300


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
        """Mark the poles within the scatter."""
        if not self.scatter:
            return np.zeros(form.order, bool)
        return np.asarray(np.abs(form.poles - float(form.discrete)) <= self.scatter)

    def keeps(self, form: SchurModel, noise: float) -> Array:
        """A mask of the poles that the offset or the second model asks for, or that are too slow to balance."""
        keep = margins(form.poles, form.discrete) <= max(self.offset, noise)
        for pole in self.poles:
            keep |= np.abs(form.poles - pole) <= _NOISES_APART * noise + SAME_POLE * abs(pole)
        return keep


@dataclass(frozen=True)
class InfinitePart:
    """What the poles at infinity contribute beyond a constant, with its Hankel singular values."""

    polynomial: PolynomialPart
    values: Array | None = None
    index: int = 0


@dataclass(frozen=True)
class KeptPart:
    """`system` is block diagonal, with one block for each multiple pole. `left` and `right` are its bases.

    `reached_bases` project it onto the modes that the inputs reach and the outputs see.
    """

    system: Realization
    left: Array
    right: Array
    reached_bases: tuple[Array, Array]
    # Of hidden modes that were left out. The stored response is still singular there.
    dropped_poles: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def none(cls, shape: tuple[int, ...], states: int = 0) -> "KeptPart":
        nothing, basis = np.zeros((0, 0)), np.zeros((states, 0))
        return cls(Realization.static(np.zeros(shape)), basis, basis, (nothing, nothing))

    @property
    def hidden_order(self) -> int:
        return self.system.order - self.reached_bases[1].shape[1]

    def reached(self) -> "KeptPart":
        """This part without its hidden modes."""
        return replace(self.project(*self.reached_bases), dropped_poles=np.linalg.eigvals(self.system.A))

    def without_bases(self, states: int) -> "KeptPart":
        """For a stable part of so many states that is no projection of the model."""
        return replace(self, left=np.zeros((states, self.system.order)), right=np.zeros((states, self.system.order)))

    def separated(self, is_chosen: Callable[[Array], Array]) -> tuple["KeptPart", "KeptPart"]:
        """The modes whose poles `is_chosen` marks, and the others. It must treat conjugate poles alike."""
        T, Q = schur_form(self.system.A)
        (_, *chosen), (_, *others) = decouple(T, Q, is_chosen(triangularize(T)[0].diagonal()))
        return self.project(*chosen), self.project(*others)

    def project(self, W: Array, V: Array) -> "KeptPart":
        identity = np.eye(V.shape[1])
        return KeptPart(self.system.project(W, V), self.left @ W, self.right @ V, (identity, identity))


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts(Transfer):
    """G = stable + kept + polynomial. `stable` holds the whole constant term."""

    model: StateSpace
    stable: SchurModel
    kept_part: KeptPart
    infinite: InfinitePart
    boundary: Boundary = field(default_factory=Boundary)
    # From the coordinates in which the parts were separated to the model's, and the bases of `stable` in the former.
    embed: Embedding
    stable_bases: tuple[Array, Array] | None = None

    @property
    def parts(self) -> "Parts":
        return self

    @property
    def is_focused(self) -> bool:
        return bool(self.surrogate and self.surrogate.is_focused)

    @property
    def stable_orders(self) -> tuple[int, ...]:
        return (self.stable.order,)

    @property
    def kept_order(self) -> int:
        return self.kept_part.system.order

    @property
    def hidden_order(self) -> int:
        return self.kept_part.hidden_order

    @property
    def algebraic_orders(self) -> list[int]:
        return [self.infinite.polynomial.order]

    @property
    def polynomial_degree(self) -> int:
        return len(self.infinite.polynomial.coefficients)

    @property
    def scatter(self) -> float:
        return self.boundary.scatter

    @cached_property
    def kept(self) -> SchurModel:
        return SchurModel.of(self.kept_part.system, self.model.is_discrete)

    def at(self, points: Array) -> Array:
        """The sum of the parts."""
        return self.stable.at(points) + self.retained_at(points)[0]

    def forecast(self, frequencies: Array) -> tuple[Array, Array]:
        points = boundary_points(frequencies, self.model.is_discrete)
        stable = self.stable.at(points)
        if not (self.kept_order or self.polynomial_degree):
            return stable, stable
        retained, allowance = self.retained_at(points)
        is_on_pole = np.isinf(allowance) | (np.abs(frequencies) < CLEAR_OF_SCATTER * self.scatter)
        return stable, np.where(is_on_pole[:, None, None], np.nan, stable + retained)

    @property
    def poles(self) -> Array:
        return self.stable.warped_poles

    def peak_gain(self, band: Band = WHOLE_AXIS) -> float:
        """‖G‖∞ of the stable proper part. It is only a scale, so a refined sweep serves for a large model."""
        is_exact = self.stable.order <= _LARGEST_EXACT_GAIN and not self.surrogate
        return hinf_peaks(self.stable, is_exact, band)[0].gain

    def sweep(self, band: Band) -> Array:
        return band_sweep(self.stable.warped_poles, band, self.model.is_real)

    @cached_property
    def stand_in(self) -> StateSpace:
        if self.stable.order <= LARGEST_STAND_IN:
            return self.join(self.stable.system)
        return self.join(self.stable.balanced(min(LARGEST_STAND_IN, self.stable.square_root.rank)))

    def rounding_floors(self, band: Band) -> Array:
        """A rounding of each row of C, times the states that each input drives.

        Separating the kept part leaves its rounding in the stable part's rows of C and columns of B.
        """
        if not self.stable.order:
            return np.zeros(self.model.D.shape)
        discrete = self.model.is_discrete
        fragile = warped(self.stable.fragile_points(), discrete).imag
        frequencies = np.unique(np.copysign(np.clip(np.abs(fragile), *band), fragile))
        states = self.stable.resolvents(boundary_points(frequencies, discrete))[0].reshape(-1, self.model.inputs)
        _, kept_B, kept_C, _ = self.kept_part.system

        def with_kept(own: Array, kept: Array) -> Array:
            return np.asarray(own + kept * own.max() / (kept.max() or 1.0))

        rows = with_kept(row_norms(self.stable.system.C), row_norms(kept_C))
        floors = VALUE_ROUNDING * np.outer(rows, with_kept(row_norms(states.T), row_norms(kept_B.T)))
        # Those norms overstate it for states of unlike sizes, which the measured miss of the decomposition shows.
        return np.minimum(floors, MATRIX_ROUNDINGS * max(self.discrepancy, VALUE_ROUNDING * self.stable.rough_gain()))

    @property
    def growing_poles(self) -> Array:
        """As in `Spectrum.growth`, a growth that is too slow to tell from an undamped pole is none."""
        kept = self.kept
        if not kept.order:
            return np.zeros(0, complex)
        speeds = np.abs(kept.poles - float(kept.discrete))
        noise = np.maximum(self.scatter + self.boundary.noise, UNDAMPED * speeds)
        verdicts = growth(kept.T, kept.discrete, StoredPencil(kept.T, None, lambda left, right: (left, right)), noise)
        return warped(kept.poles[verdicts == Growth.GROWS], kept.discrete)

    def peak_shares(self) -> tuple[list[complex], list[float]]:
        """The poles but those at DC, and the share that each has of the heights ‖residue‖/|Re λ| of all. O(n³).

        A conjugate pair makes one peak. Undamped poles count as if each had the least damping that can be told.
        """
        discrete = self.model.is_discrete
        A, B, C, _ = self.stable.system.plus(self.kept.system)
        poles, left, right = la.eig(A, left=True)
        speeds = np.abs(poles - float(discrete))
        with np.errstate(all="ignore"):  # the residues of a defective pole have no finite size
            residues = (
                row_norms((C @ right).T) * row_norms(adjoint(left) @ B) / np.abs((left.conj() * right).sum(axis=0))
            )
            heights = residues / np.maximum(np.abs(margins(poles, discrete)), UNDAMPED * speeds)
        is_listed = speeds > self.scatter + self.boundary.noise
        if self.model.is_real:
            is_listed &= poles.imag >= 0
        heights = np.nan_to_num(heights[is_listed], posinf=0.0)
        return poles[is_listed].tolist(), (heights / (heights.sum() or 1.0)).tolist()

    def finite_system(self) -> Realization:
        """The stable and the kept part together, in a minimal and well-scaled form."""
        return self.stable.balanced(self.stable.square_root.rank).plus(
            self.kept_part.reached().system.with_balanced_ports()
        )

    def with_stable(self, stable: SchurModel) -> "Parts":
        """The parts of the model that has `stable` in place of this one's stable part."""
        return replace(self, model=self.join(stable.system), stable=stable, surrogate=None)

    @property
    def hides_growth(self) -> bool:
        """Whether a hidden mode grows."""
        return len(self.without_hidden_modes().growing_poles) != len(self.growing_poles)

    def without_hidden_modes(self) -> "Parts":
        return replace(self, kept_part=self.kept_part.reached()) if self.kept_part.hidden_order else self

    def from_stable(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Bases of the stable part, in the coordinates in which the parts were separated."""
        return (self.stable_bases[0] @ left, self.stable_bases[1] @ right) if self.stable_bases else (left, right)

    def projection(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Bases of the stable part, followed by those of the kept part, in the model's own coordinates."""
        left, right = self.from_stable(left, right)
        if self.kept_order:
            left, right = np.hstack([left, self.kept_part.left]), np.hstack([right, self.kept_part.right])
        return self.embed(left, right)

    def join(self, stable: Realization) -> StateSpace:
        """The model with `stable` in place of its stable part. States: stable, kept, then algebraic."""
        finite = stable.plus(self.kept_part.system)
        tail = self.infinite.polynomial
        whole = finite.plus(Realization(np.eye(tail.order), tail.B, tail.C, tail.D))
        E = block_diagonal(np.eye(finite.order), tail.N)
        return labelled_like(StateSpace(*whole, E, dt=self.model.dt), self.model)

    def retained_at(self, points: Array) -> tuple[Array, Array]:
        """The kept and polynomial parts at each point, and how far rounding may have moved them."""
        with np.errstate(all="ignore"):
            kept, polynomial = self.kept.at(points), self.infinite.polynomial.at(points)
            sizes = np.linalg.norm(kept, axis=(1, 2)) + np.linalg.norm(polynomial, axis=(1, 2))
            allowance = KEPT_PART_ACCURACY * sizes + self.boundary.noise * self.kept.sensitivity(points)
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
        without_noise(matrix, min(noise[degree], NEGLIGIBLE_POLYNOMIAL * gain / speed**degree))
        for degree, matrix in enumerate(markov)
    ]
    values = np.linalg.svd(block_hankel(markov), compute_uv=False)
    polynomial = realize_polynomial(markov[1:], *finite.D.shape)
    return replace(parts, infinite=InfinitePart(polynomial, np.append(values, np.zeros(count))[:count], len(markov)))
