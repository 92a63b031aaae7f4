"""Hold L D Lᵀ to SuperLU on every symmetric model at hand: python -m benchmarks.solvers [FILE...]."""

from contextlib import suppress

import click
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import mor_cli
from benchmarks import meshes
from mor_cli.linalg.factorization import LU, matching_storage
from mor_cli.linalg.sparse.symmetric import SymmetricFactors, is_self_transposed
from mor_cli.models.mechanical import mechanical_form
from mor_cli.runtime.errors import MorError, SingularMatrix
from tests.trials.fields import FAMILIES

# As multiples of a typical speed: DC, a real shift, and two points on the axis.
_POINTS = (0, 1e-3, 1e-3j, 0.3j)
# A solve counts as worse if its backward error is above the first, and so many times that of SuperLU.
_GOOD_ENOUGH, _WORSE = 1e-12, 100


def _terms_of(matrices):
    if "K" in matrices:
        return [matrices["K"], matrices.get("damping", 0 * matrices["M"]), matrices["M"]]
    return [-matrices["A"], matching_storage(matrices.get("E"), matrices["A"])]


def _models(paths):
    """Names, and the coefficients of K(s)."""
    for name, build in FAMILIES.items():
        yield name, _terms_of(build(np.random.default_rng(0))[0])
    for is_held in (True, False):
        yield f"bar, held: {is_held}", _terms_of(meshes.bar((40, 4, 2), clamped=is_held))
        yield f"block, cooled: {is_held}", _terms_of(meshes.heated_block(16, cooled=is_held))
    for path in paths:
        with suppress(MorError):
            if isinstance(model := mor_cli.load(path), mor_cli.StateSpace):
                structure = mechanical_form(model)
                yield path, _terms_of(structure._asdict() if structure else {"A": model.A, "E": model.E})


def _matrices(terms):
    """K(s) at each point, as it is and in units that span sixteen decades."""
    terms = list(map(sparse.csc_array, terms))
    speed = (abs(terms[0]).sum() / abs(terms[-1]).sum()) ** (1 / (len(terms) - 1))
    units = sparse.diags_array(10 ** np.random.default_rng(0).uniform(-8, 8, terms[0].shape[0]))
    for point in _POINTS:
        matrix = sum((speed * point) ** power * term for power, term in enumerate(terms))
        if is_self_transposed(matrix):
            yield sparse.csc_array(matrix), np.ones(matrix.shape[0])
            yield sparse.csc_array(units @ matrix @ units), units.diagonal()


def _backward_error(factorize, matrix, units):
    """The largest residual of a row, as a share of that row's terms; infinite if the matrix is called singular."""
    states = np.random.default_rng(1).standard_normal((len(units), 1)) / units[:, None]
    try:
        solved = (factors := factorize(matrix)).solve(matrix @ states)
    except (SingularMatrix, RuntimeError):
        return np.inf, None
    return (abs(matrix @ (solved - states)) / (abs(matrix) @ (abs(solved) + abs(states)))).max(), factors


@click.command()
@click.argument("paths", nargs=-1)
def main(paths):
    """Exit 1 if a solve is clearly worse than SuperLU's."""
    click.echo("| model | matrices | left to SuperLU | worst error | SuperLU's | worse |\n" + "| --- " * 6 + "|")
    has_failed = False
    for name, terms in _models(paths):
        rows = []
        for matrix, units in _matrices(terms):
            (ours, factors), (theirs, _) = (_backward_error(each, matrix, units) for each in (LU, splu))
            is_own = factors is not None and isinstance(factors._sparse, SymmetricFactors)
            rows.append((not is_own, ours, theirs, is_own and ours > max(_GOOD_ENOUGH, _WORSE * theirs)))
        if rows:
            left, ours, theirs, worse = zip(*rows)
            click.echo(f"| {name} | {len(rows)} | {sum(left)} | {max(ours):.0e} | {max(theirs):.0e} | {sum(worse)} |")
            has_failed |= any(worse)
    raise SystemExit(has_failed)


if __name__ == "__main__":
    main()
