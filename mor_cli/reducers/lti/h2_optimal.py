"""H2-optimal reduction by the Sylvester form of IRKA."""

import numpy as np

from mor_cli.judge.objectives import H2Error
from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.linalg.triangular import flipped_adjoint, solve_sylvester
from mor_cli.models.realization import Realization
from mor_cli.reducers.lti.algorithm import Algorithm, Approximation, Task, truncate
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.response.norms import h2_norm
from mor_cli.response.poles import margins
from mor_cli.response.schur_model import SchurModel, in_schur_form

_MOST_ITERATIONS = 200
# The iteration has converged when no pole moves by more than this fraction of its distance from the boundary.
_SETTLED = 1e-6
# An H2 error costs O(n³), so it is measured only in the first few iterations, once in so many after those, and at the
# end.
_FIRST_MEASURED = 5
_MEASURING_INTERVAL = 10


def h2_optimal(balancing: Balancing, task: Task) -> Approximation:
    """Project onto the cross Gramians of the model and the last result, until that repeats itself (Wilson).

    A X + X A_rᴴ + B B_rᴴ = 0 and Aᴴ Y + Y A_r + Cᴴ C_r = 0 give the bases. A fixed point interpolates the model at the
    mirror images of its own poles, which is the first-order condition. The iteration need not descend, so the best
    stable iterate is kept, and the first is balanced truncation. O(n²·r) an iteration.
    """
    discrete = balancing.discrete
    full, embed = in_schur_form(balancing.minimal, discrete, rescale=False)
    best = truncate(balancing, task)
    reduced = SchurModel.of(best.system, discrete)
    least = h2_norm(full.minus(reduced))
    if task.order in (0, balancing.minimal_order):
        return best
    image = _in_continuous_time(full)
    is_settled = False
    for iteration in range(1, _MOST_ITERATIONS + 1):
        W, V = _bases(image, _in_continuous_time(reduced))
        before = reduced.poles
        system = full.system.project(W, V)
        reduced = SchurModel.of(system, discrete)
        moves = np.abs(reduced.poles[:, None] - before).min(axis=1)
        is_settled = bool(np.all(moves <= _SETTLED * np.abs(margins(reduced.poles, discrete))))
        is_measured = is_settled or iteration <= _FIRST_MEASURED or iteration % _MEASURING_INTERVAL == 0
        if is_measured and reduced.is_clearly_stable and (error := h2_norm(full.minus(reduced))) < least:
            outer, inner = balancing.bases(balancing.minimal_order), embed(W, V)
            least = error
            best = Approximation(system, bases=(outer[0] @ inner[0], outer[1] @ inner[1]))
        if is_settled:
            break
    return best if is_settled else best._replace(variant="best iterate; the iteration did not settle")


def _in_continuous_time(model: SchurModel) -> Realization:
    """The model, or the bilinear image of a discrete one, which has the same cross Gramians.

    The image is still in Schur form, once the rounding below its diagonal blocks has been set to zero.
    """
    if not model.discrete:
        return model.system
    image = model.system.to_continuous()
    return image._replace(A=np.triu(image.A) + np.tril(image.A, -1) * (model.system.A != 0))


def _bases(full: Realization, reduced: Realization) -> tuple[Array, Array]:
    """W and V with Wᴴ V = I that span the cross Gramians Y and X, for two models in Schur form. O(n²·r)."""
    X = solve_sylvester(full.A, reduced.A, full.B @ adjoint(reduced.B), adjoint_right=True)
    Y = adjoint(_adjoint_solution(full, reduced))
    V, W = np.linalg.qr(X)[0], np.linalg.qr(Y)[0]
    return W @ np.linalg.inv(adjoint(V) @ W), V


def _adjoint_solution(full: Realization, reduced: Realization) -> Array:
    """Yᴴ, from A_rᴴ Yᴴ + Yᴴ A = C_rᴴ C with the reduced states reversed, which makes A_rᴴ triangular again."""
    return solve_sylvester(flipped_adjoint(reduced.A), full.A, (adjoint(reduced.C) @ full.C)[::-1])[::-1]


H2_OPTIMAL = Algorithm(h2_optimal, bound=None, objective=lambda parts, goal: H2Error("h2", parts))
