"""`mor reduce MODEL` with no option gives the smallest model that is right to 1 % wherever its user will look."""

import numpy as np
import pytest
import scipy.linalg

import mor_cli
from mor_cli import StateSpace
from tests.references import full


def response(model, frequencies):
    A, E = full(model.A), np.eye(model.order) if model.E is None else full(model.E)
    return np.array([model.C @ np.linalg.solve(1j * each * E - A, model.B) + model.D for each in frequencies])


def worst_share(model, reduced, frequencies):
    """Each row and column against its own peak, with the other side scaled to equal peaks; and each row at DC."""
    G = response(model, np.append(0, frequencies))
    gaps = G - response(reduced, np.append(0, frequencies))

    def peaks(values, axis):
        return np.linalg.norm(values, axis=axis).max(axis=0)

    rows, columns = peaks(G, 2)[:, None], peaks(G, 1)
    of_outputs, of_inputs = (peaks(gaps / by, axis) / peaks(G / by, axis) for by, axis in ((columns, 2), (rows, 1)))
    return max(*of_outputs, *of_inputs, *peaks(gaps[:1] / columns, 2) / peaks(G[:1] / columns, 2))


def machine(seed, decades=6):
    """Damped modes that fade with their frequency, in signals whose units are decades apart."""
    rng = np.random.default_rng(seed)
    speeds = np.geomspace(1, 100, 12) * rng.uniform(0.9, 1.1, 12)
    A = scipy.linalg.block_diag(*(speed * np.array([[-0.1, 1], [-1, -0.1]]) for speed in speeds))
    fading = np.repeat(np.sqrt(speeds) * 0.6 ** np.arange(12), 2)
    B = fading[:, None] * rng.standard_normal((24, 2)) * 10 ** rng.uniform(0, decades, 2)
    return StateSpace(A, B, fading * rng.standard_normal((3, 24)) * 10 ** rng.uniform(-decades, 0, (3, 1)))


@pytest.mark.parametrize("seed", range(3))
def test_every_signal_is_right_whatever_its_unit(seed):
    model, sweep = machine(seed), np.geomspace(0.01, 1e4, 1500)
    result = mor_cli.reduce(model)
    found = worst_share(model, result.model, sweep)
    assert found == pytest.approx(result.report["accuracy"]["found"], rel=0.01)
    assert (found <= 0.01, result.model.order < 18, result.report["method"]) == (True, True, "bspa")
    assert mor_cli.check(model, result.model)


@pytest.mark.parametrize("method", ["bt", "hankel", "modal"])
def test_a_named_method_is_held_to_the_accuracy_too(method):
    model = machine(4)
    result = mor_cli.reduce(model, method=method, accuracy="5%")
    assert result.report["method"] == method
    assert worst_share(model, result.model, np.geomspace(0.01, 1e4, 1500)) <= 0.05
