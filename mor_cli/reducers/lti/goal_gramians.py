"""Gramians with frequency weights, or limited to a band or a span of time, and their variants that keep stability."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mor_cli.judge.weighting import Weighting
from mor_cli.linalg.arrays import Array, adjoint, is_identity, norm
from mor_cli.linalg.lyapunov import compress
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.models.realization import Realization
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.response.limited_gramians import band_factors, horizon_factor
from mor_cli.response.peaks import WHOLE_AXIS
from mor_cli.response.schur_model import SchurModel

# An eigenvalue of a Lyapunov equation's right-hand side below this fraction of the largest is rounding.
_NEGLIGIBLE_SOURCE = 1e-13


def weighted_factors(stable: SchurModel, weightings: Sequence[Weighting]) -> tuple[Array, Array]:
    """Factors of the weighted reachability and observability Gramians, each summed over the weightings."""
    reach, observe = zip(*(_factors_for(stable, weighting) for weighting in weightings))
    return compress(np.hstack(reach)), compress(np.hstack(observe))


def _factors_for(stable: SchurModel, weighting: Weighting) -> tuple[Array, Array]:
    """The Gramian factors of G for the input weight W and the output weight V, within the band. O(n³).

    They are the rows for G's own states in the reachability factor of G·W and in the observability factor of V·G
    (Enns). A band limits the Gramians' integrals to its frequencies (Gawronski and Juang).
    """
    before, after = weighting.input.system.with_balanced_ports(), weighting.output.system.with_balanced_ports()
    GW = SchurModel(stable.system.times(before), stable.discrete)
    VG = SchurModel(after.times(stable.system), stable.discrete)
    if weighting.band == WHOLE_AXIS:
        reach, observe = GW.reach_factor, VG.observe_factor
    elif any(weight.order or not is_identity(weight.D) for weight in (before, after)):
        reach, observe = band_factors(GW, weighting.band)[0], band_factors(VG, weighting.band)[1]
    else:
        reach, observe = band_factors(stable, weighting.band)
    return reach[: stable.order], observe[after.order :]


def horizon_factors(stable: SchurModel, samples: float) -> tuple[Array, Array]:
    """Factors of the two Gramians over a finite time, which for a discrete model is a number of steps."""
    A, B, C, _ = stable.system
    reach = horizon_factor(A, B, samples, stable.discrete)
    observe = horizon_factor(adjoint(A), adjoint(C), samples, stable.discrete)
    return reach, observe


def goal_balancings(plain: Balancing, reach: Array, observe: Array) -> Iterator[tuple[str, Balancing]]:
    """The balancing by a goal's Gramian factors, which is named "textbook", and its variants, each with its name.

    A weighted or limited Gramian solves a Lyapunov equation whose right-hand side, its *source*, is indefinite, so the
    textbook truncation can be unstable. Each variant has a semidefinite source on at least one side, which keeps it
    stable. That side has either the ordinary Gramian, or the Gramian of a mended source. O(n³).
    """
    parts = plain.parts
    root = plain.root

    def balancing(reach: Array, observe: Array) -> Balancing:
        return Balancing(parts, root=SquareRoot(reach, observe))

    yield "textbook", balancing(reach, observe)
    yield "input side only", balancing(reach, root.observe)
    yield "output side only", balancing(root.reach, observe)
    W, V = plain.bases(plain.minimal_order)
    A = plain.minimal.A
    for name, mend in (("absolute sources", np.abs), ("positive sources", lambda values: np.maximum(values, 0))):
        inputs = V @ _sources(A, adjoint(W) @ reach, plain.discrete, mend)
        outputs = W @ _sources(adjoint(A), adjoint(V) @ observe, plain.discrete, mend)
        D = np.zeros((outputs.shape[1], inputs.shape[1]))
        mended = SchurModel(Realization(plain.system.A, inputs, adjoint(outputs), D), plain.discrete).square_root
        yield name, Balancing(parts, root=mended)
        yield f"{name} on the input side", balancing(mended.reach, observe)
        yield f"{name} on the output side", balancing(reach, mended.observe)


def with_steady_state(plain: Balancing, reach: Array, observe: Array) -> Balancing:
    """The balancing by a goal's factors as if frequency 0, which a band or a weight may leave out, counted the most.

    With z = 0 (continuous) or 1 (discrete), the steady states (z − A)⁻¹ B are appended to the reachability factor,
    scaled to the norm of that whole factor. The observability factor gets their duals.
    """
    steady = plain.parts.stable.resolvents(np.array([float(plain.discrete)]))
    if plain.parts.stable.is_real:
        steady = steady[0].real, steady[1].real
    reach, observe = (
        compress(np.hstack([factor, states * norm(factor) / (norm(states) or 1.0)]))
        for factor, states in zip((reach, observe), steady)
    )
    return Balancing(plain.parts, root=SquareRoot(reach, observe))


def _sources(A: Array, factor: Array, discrete: bool, mend: Callable[[Array], Array]) -> Array:
    """F such that F Fᴴ is a semidefinite stand-in for the source S of the Gramian P with this factor. O(n³).

    The source is S = −(A P + P Aᴴ), or P − A P Aᴴ in discrete time. `mend` maps its eigenvalues: Wang, Sreeram and Liu
    take their absolute values, and Varga and Anderson drop the negative ones.
    """
    image = A @ factor
    if discrete:
        source = factor @ adjoint(factor) - image @ adjoint(image)
    else:
        source = -(image @ adjoint(factor) + factor @ adjoint(image))
    values, vectors = np.linalg.eigh(source)
    values = mend(values)
    significant = values >= _NEGLIGIBLE_SOURCE * values.max(initial=0.0)
    return vectors[:, significant] * np.sqrt(values[significant])
