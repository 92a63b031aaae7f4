"""Gramians for a goal: the textbook pair, and the variants of it that keep stability."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mor_cli.analysis.limited import band_factors, horizon_factor
from mor_cli.analysis.peaks import WHOLE_AXIS
from mor_cli.balancing.time_invariant import Balancing
from mor_cli.judge.weighting import Weighting
from mor_cli.linalg.arrays import Array, adjoint, is_identity, norm
from mor_cli.linalg.dense.lyapunov import compress
from mor_cli.linalg.dense.square_root import SquareRoot
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel


def weighted_factors(stable: SchurModel, weightings: Sequence[Weighting]) -> tuple[Array, Array]:
    """Of the sum of the Gramians for each weighting."""
    reach, observe = zip(*(_factors_for(stable, weighting) for weighting in weightings))
    return compress(np.hstack(reach)), compress(np.hstack(observe))


def _factors_for(stable: SchurModel, weighting: Weighting) -> tuple[Array, Array]:
    """The model's blocks of the Gramians of G W and V G (Enns), over the band (Gawronski and Juang)."""
    before, after = weighting.input.system.evened(), weighting.output.system.evened()
    fed, read = (
        SchurModel(each, stable.discrete) for each in (stable.system.times(before), after.times(stable.system))
    )
    if weighting.band == WHOLE_AXIS:
        reach, observe = fed.reach_factor, read.observe_factor
    elif before.order or after.order or not (is_identity(before.D) and is_identity(after.D)):
        reach, observe = band_factors(fed, weighting.band)[0], band_factors(read, weighting.band)[1]
    else:
        reach, observe = band_factors(stable, weighting.band)
    return reach[: stable.order], observe[after.order :]


def horizon_factors(stable: SchurModel, samples: float) -> tuple[Array, Array]:
    A, B, C, _ = stable.system
    return horizon_factor(A, B, samples, stable.discrete), horizon_factor(
        adjoint(A), adjoint(C), samples, stable.discrete
    )


def goal_balancings(plain: Balancing, reach: Array, observe: Array) -> Iterator[tuple[str, Balancing]]:
    """By name, the textbook balancing and its variants. Each variant has at least one true Gramian, so it is stable."""
    parts, root = plain.parts, plain.root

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
        driven = SchurModel(
            Realization(plain.system.A, inputs, adjoint(outputs), np.zeros((outputs.shape[1], inputs.shape[1]))),
            plain.discrete,
        )
        mended = driven.square_root
        yield name, Balancing(parts, root=mended)
        yield f"{name} on the input side", balancing(mended.reach, observe)
        yield f"{name} on the output side", balancing(reach, mended.observe)


def with_steady_state(plain: Balancing, reach: Array, observe: Array) -> Balancing:
    """As if the goal also held frequency 0, which a band or a weight may leave out, and weighed it the most."""
    steady = plain.parts.stable.resolvents(np.array([float(plain.discrete)]))
    steady = (steady[0].real, steady[1].real) if plain.parts.stable.is_real else steady
    reach, observe = (
        compress(np.hstack([factor, states * norm(factor) / (norm(states) or 1.0)]))
        for factor, states in zip((reach, observe), steady)
    )
    return Balancing(plain.parts, root=SquareRoot(reach, observe))


def _sources(A: Array, factor: Array, discrete: bool, mend: Callable[[Array], Array]) -> Array:
    """The right-hand side of the Lyapunov equation that this Gramian solves is indefinite. A factor of a mended one.

    Wang, Sreeram and Liu take the eigenvalues' absolute values; Varga and Anderson drop the negative ones.
    """
    image = A @ factor
    if discrete:
        source = factor @ adjoint(factor) - image @ adjoint(image)
    else:
        source = -(image @ adjoint(factor) + factor @ adjoint(image))
    values, vectors = np.linalg.eigh(source)
    values = mend(values)
    significant = values >= 1e-13 * values.max(initial=0.0)
    return vectors[:, significant] * np.sqrt(values[significant])
