"""Records in time, periodic models and families, reduced with no option and held to closed forms or plain sweeps."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mor_cli
from tests.trials.campaign.in_time import response_of
from tests.trials.campaign.parametric import loaded_family, stored
from tests.trials.defaults import run_trial
from tests.trials.family_models import member, response
from tests.trials.gate.truth import loaded_error

TIMES = np.linspace(0, 30, 1200)
RINGING = mor_cli.StateSpace([[-0.4, 3, 0], [-3, -0.4, 0], [0, 0, -0.5]], [[0], [2], [0.5]], [[1, 0, 1]])


def steady_state(model):
    return model.D - model.C @ np.linalg.solve(model.A, model.B)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("periodic", 2),
        ("mixed units", 20),
        ("record of unlike signals", 1),
        ("thermal curve", 5),
        pytest.param("noisy record", 1194, marks=pytest.mark.slow),
    ],
)
def test_a_trial_with_no_option(kind, seed):
    outcome = run_trial(seed, kind)
    assert outcome.verdict == "right", outcome


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "correlation"), [(0.08, 0), (0.01, 0.7)])
def test_a_noisy_record_gets_its_true_order(noise, correlation):
    white = np.random.default_rng(0).standard_normal(len(TIMES))
    filtered = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)
    clean = response_of(RINGING, TIMES).ravel()
    data = mor_cli.TimeResponse(TIMES, clean + noise * filtered, offset=0)
    small = mor_cli.reduce(data).model
    assert small.order == 3
    assert np.abs(response_of(small, TIMES).ravel() - clean).max() < noise
    assert mor_cli.check(data, small).passed
    assert not mor_cli.check(data, mor_cli.StateSpace(small.A, small.B, (1.01 + 2 * noise) * small.C)).passed


def test_a_weak_input_counts_alone_on_request():
    model = mor_cli.StateSpace(np.diag([-1.0, -1.3, -20]), [[1, 0], [1, 0], [0, 2e-5]], [[1, 1, 1]])
    data = mor_cli.TimeResponse(TIMES, response_of(model, TIMES), offset=0)
    result = mor_cli.reduce(data, 2, per_input=True)
    gaps = np.abs(response_of(result.model, TIMES) - data.values).max(axis=0) / np.abs(data.values).max(axis=0)
    assert result.report["objective"]["error"] == pytest.approx(gaps.max())
    assert gaps.max() < 0.01


@pytest.mark.parametrize(("slow", "fast", "ambient"), [(5, 1, 0), (2e-3, 1e-4, 0), (40, 15, 298)])
def test_a_mutual_thermal_impedance_gets_terms_of_either_sign(slow, fast, ambient):
    times = np.geomspace(fast / 300, 20 * slow, 70)
    curve = 0.3 * (1 - (slow * np.exp(-times / slow) - fast * np.exp(-times / fast)) / (slow - fast))
    data = mor_cli.TimeResponse(times, ambient + curve, kind="thermal", offset=ambient)
    small = mor_cli.reduce(data, 4).model
    assert np.sort(np.linalg.eigvals(small.A)) == pytest.approx([-1 / fast, -1 / slow], 1e-4)
    with pytest.raises(mor_cli.ReductionError, match="starts late"):
        mor_cli.reduce(data, 4, passive=True)


def test_a_slow_tail_gets_its_steady_state_or_is_refused():
    times = np.linspace(0, 5, 200)
    curve = 1 - np.exp(-3 * times) + 0.05 * (1 - np.exp(-times / 6))
    assert steady_state(mor_cli.reduce(mor_cli.TimeResponse(times, curve)).model) == pytest.approx(1.05, 0.01)
    drifting = 1 - np.exp(-3 * times) + 20 * (1 - np.exp(-times / 400)) + 1e-3 * np.sin(1e4 * times**2)
    with pytest.raises(mor_cli.ReductionError, match="--horizon 5"):
        mor_cli.reduce(mor_cli.TimeResponse(times, drifting))
    assert mor_cli.reduce(mor_cli.TimeResponse(times, drifting), horizon=5).model.order == 2


def test_a_family_serves_a_weak_input_and_a_small_output():
    links = np.diff(np.eye(24), axis=0)
    A, film = -links.T @ links - 0.01 * np.eye(24), -np.diag(np.eye(24)[-1])
    B, C = np.eye(24)[:, [0, 20]] * [1, 1e-5], np.eye(24)[[2, 23]] * [[1e4], [1]]
    small = mor_cli.reduce(loaded_family({"A": A, "A_h": film, "B": B, "C": C}, {"h": (0.1, 10)})).model
    assert small.order <= 10
    for h in (0.1, 0.7, 10):
        own, other = (response_of(each, TIMES * 30) for each in (mor_cli.StateSpace(A + h * film, B, C), small.at(h=h)))
        assert np.all(np.abs(own - other).max(axis=(0, 1)) < 0.015 * np.abs(own).max(axis=(0, 1)))
        assert np.all(np.abs(own - other).max(axis=(0, 2)) < 0.015 * np.abs(own).max(axis=(0, 2)))


def test_a_free_family_whose_stiffness_was_printed_obeys_newton():
    links = np.diff(np.eye(8), axis=0)
    K = links.T @ np.diag(np.random.default_rng(0).uniform(1e6, 2e6, 7)) @ links
    K = np.array([[float(f"{entry:.11e}") for entry in row] for row in K])
    variables = {"M": 2 * np.eye(8), "K": K, "damping": 1e-3 * K, "K_k": np.outer(links[3], links[3])}
    family = loaded_family(variables | {"B": np.eye(8, 1), "Cp": np.eye(1, 8)}, {"k": (1e4, 1e7)})
    small = mor_cli.reduce(family, 6).model
    for k in (1e4, 1e7):
        own = small.at(k=k).mechanical
        s = 1e-6
        assert (own.Cp @ np.linalg.solve(s * s * own.M + s * own.damping + own.K, own.B)).item() == pytest.approx(
            1 / (16 * s * s), 1e-4
        )


def test_a_family_of_circuits_is_right_under_load():
    """The leak of a megohm sets the peak of the impedance, beside which the whole line is nothing."""
    links = np.diff(np.eye(12), axis=0)
    A, E, B = -links.T @ links / 20 - 1e-7 * np.eye(12), 1e-12 * np.eye(12), np.eye(12)[:, [0, -1]]
    family = loaded_family({"A": A, "E": 0 * E, "E_c": E, "B": B, "C": B.T}, {"c": (1, 3)}, port_kind="impedance")
    small, points = mor_cli.reduce(family).model, 1j * np.geomspace(1e5, 1e12, 60)
    for c in (1, 3):
        own = response({"A": A, "E": c * E, "B": B, "C": B.T}, points)
        other = response(member(stored(small), {"c": c}), points)
        assert loaded_error(own[:, None, :, None], other[:, None, :, None], (1, 50, 1e4)) < 0.0101
