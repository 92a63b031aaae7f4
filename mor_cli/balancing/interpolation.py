"""A surrogate by rational interpolation, for large models whose Gramians are not of low rank.

Transmission lines and lightly damped structures store energy in thousands of states, most of which the
outputs hardly see. ADI must resolve them all; a projection that matches the frequency response need not.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from mor_cli.balancing.constrained_pencil import ConstrainedPencil
from mor_cli.balancing.parts import Boundary, Parts, split_proper
from mor_cli.balancing.realization import Realization
from mor_cli.balancing.schur_model import SchurModel, boundary_points
from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.convergence import Convergence, NotConverged
from mor_cli.linalg.factorization import SingularMatrix
from mor_cli.resources import available_memory, blas_threads, core_count
from mor_cli.systems import StateSpace

# Mismatches with direct solves, relative to the peak gain: the aim, and what will do once the basis is wide.
_TIGHT, _LOOSE = 1e-9, 1e-3
_WIDE, _WIDEST = 1500, 5000
_MOST_ROUNDS = 25


def interpolating_surrogate(
    model: StateSpace, pencil: ConstrainedPencil, progress: Callable[[str], None]
) -> Parts:
    """Galerkin projection onto the solutions of (zE − A) X = B at greedily chosen frequencies.

    Each round compares the stable part of the projection with direct solves at fresh frequencies: its own
    sharpest resonances, and points between its poles. Where they differ, X joins the basis. It ends when a
    whole round finds no mismatch. O(n·k² + k³) a round for a basis k columns wide.
    """
    random = np.random.default_rng(0)
    widest = int(min(_WIDEST, 0.6 * pencil.size, available_memory() / (80 * pencil.size)))
    projection = _Projection(pencil, model.is_real)
    probe = random.standard_normal((pencil.size, 1))
    speed = 1.0 if model.is_discrete else norm(pencil.stiffness(probe)) / norm(pencil.mass(probe))
    frequencies = speed * np.geomspace(1e-6, 10, 15)
    D = model.D + sum(pencil.markov[:1])
    parts, gain, relative, solves = None, 0.0, np.inf, 0
    for rounds in range(_MOST_ROUNDS):
        states = _direct_states(pencil, boundary_points(frequencies, model.is_discrete))
        solves += len(states)
        exact = np.array([pencil.C @ X + D for X in states])
        gain = max(gain, float(np.linalg.norm(exact, 2, axis=(1, 2)).max())) or 1.0
        _, gaps, directions = np.linalg.svd(
            exact - (parts.stable.response(frequencies) if parts else D), False
        )
        relative = float(gaps.max()) / gain
        tolerance = _TIGHT if projection.width < min(_WIDE, widest / 2) else _LOOSE
        progress(f"interpolating: {projection.width} states, mismatch {relative:.0e}")
        if parts and relative <= tolerance:
            break
        worst_first = np.argsort(-gaps[:, 0])
        room = min(max(300, projection.width), widest - projection.width)
        wanted = [states[j] @ adjoint(directions[j][gaps[j] > tolerance * gain / 10]) for j in worst_first]
        if rounds == _MOST_ROUNDS - 1 or not projection.extend(wanted, room):
            raise NotConverged("stalled", relative)
        parts = _stable_part(model, pencil, projection, D)
        frequencies = _test_frequencies(parts.stable, random, max(40, projection.width // 8))
    assert parts is not None
    notice = (
        f"the Gramians are not of low rank, so the model was first interpolated with {parts.stable.order} states; "
        f"that matches {len(frequencies)} fresh direct solves within {relative * gain:.1e}, and smaller values are not resolved"
    )
    return replace(
        parts,
        convergence=Convergence(
            "interpolation", {"response": relative}, rounds, solves, solves, stability_shown=False
        ),
        discrepancy=parts.discrepancy + 2 * relative * gain,
        warnings=(notice,),
    )


class _Projection:
    """An orthonormal basis V that grows, with Vᴴ E V and Vᴴ A V kept up to date."""

    def __init__(self, pencil: ConstrainedPencil, real: bool) -> None:
        self._pencil, self._real = pencil, real
        self.basis = np.zeros((pencil.size, 0))
        self.E = self.A = np.zeros((0, 0))

    @property
    def width(self) -> int:
        return int(self.basis.shape[1])

    def extend(self, blocks: list[Array], room: int) -> bool:
        """Add what is new in the leading blocks, up to `room` columns; False if nothing was."""
        vectors = np.hstack(blocks)
        vectors = np.ascontiguousarray(vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300))
        vectors = vectors.view(float) if self._real else vectors
        old = self.width
        while vectors.shape[1] and (spare := old + room - self.width) > 0:
            new, vectors = np.hsplit(vectors, [min(max(spare, 50), 400)])
            for cutoff in (1e-6, 0.5):
                new = new - self.basis @ (adjoint(self.basis) @ new)
                if cutoff < 0.5:
                    lengths = np.linalg.norm(new, axis=0)
                    new = new[:, lengths > 1e-9] / lengths[lengths > 1e-9]
                squares, mixtures = np.linalg.eigh(adjoint(new) @ new)
                new = new @ (mixtures[:, squares > cutoff] / np.sqrt(squares[squares > cutoff]))
            self.basis = np.hstack([self.basis, new])
        self.E, self.A = (
            self._bordered(self.E, self._pencil.mass),
            self._bordered(self.A, self._pencil.stiffness),
        )
        return self.width > old

    def _bordered(self, known: Array, apply: Callable[[Array, bool], Array]) -> Array:
        old, new = np.hsplit(self.basis, [len(known)])
        return np.hstack(
            [np.vstack([known, adjoint(apply(new, True)) @ old]), adjoint(self.basis) @ apply(new, False)]
        )


def _direct_states(pencil: ConstrainedPencil, points: Array) -> list[Array]:
    def solve(point: complex) -> Array:
        try:
            return -pencil.factorize(-point).solve(pencil.B).astype(complex)
        except SingularMatrix:
            raise NotConverged("met a pole on the stability boundary", np.inf) from None

    with blas_threads(1), ThreadPoolExecutor(min(core_count(), 4)) as pool:
        return list(pool.map(solve, points))


def _stable_part(model: StateSpace, pencil: ConstrainedPencil, projection: _Projection, D: Array) -> Parts:
    """Projection can create unstable poles. They are dropped, and the next round shows whether they mattered."""
    basis, inverse = projection.basis, np.linalg.inv(projection.E)
    system = Realization(inverse @ projection.A, inverse @ (adjoint(basis) @ pencil.B), pencil.C @ basis, D)
    parts = split_proper(
        model, system, Boundary(), lambda W, V: pencil.embed(basis @ (adjoint(inverse) @ W), basis @ V)
    )
    return replace(
        parts, kept=SchurModel(Realization.static(np.zeros(D.shape)), model.is_discrete), is_stable=True
    )


def _test_frequencies(surrogate: SchurModel, random: np.random.Generator, count: int) -> Array:
    poles = surrogate.warped_poles
    poles = poles[poles.imag >= 0] if surrogate.is_real else poles
    if not poles.size:
        raise NotConverged("found no stable poles", np.inf)
    sharpest = poles[np.argsort(poles.real / abs(poles))[::-1][: 4 * count]].imag
    peaks = sharpest[np.argsort(-np.linalg.norm(surrogate.response(sharpest), axis=(1, 2)))[: count // 3]]
    speeds = np.sort(abs(poles))
    between = np.interp(random.uniform(0, len(speeds) - 1, count // 2), np.arange(len(speeds)), speeds)
    spread = np.exp(random.uniform(np.log(speeds[0] / 100), np.log(speeds[-1] * 10), count // 6))
    others = np.concatenate([between, spread])
    return np.unique(
        np.append(peaks, others if surrogate.is_real else others * random.choice([-1, 1], len(others)))
    )
