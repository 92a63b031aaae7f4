"""Continuous or discrete: by what the file says, and by which reading its poles allow."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import signal, sparse

import mor_cli
from mor_cli import InputError, PeriodicSystem, StateSpace
from tests.generators import stable_model
from tests.references import response

MOTOR = {"A": np.array([[-10.0, 1.0], [-0.02, -2.0]]), "B": [[0.0], [2.0]], "C": [[1.0, 0.0]]}
SAMPLED = MOTOR | {"A": la.expm(0.01 * MOTOR["A"])}
PENDULUM = MOTOR | {"A": np.array([[0.0, 1.0], [31.0, -0.1]])}
WORKSPACE = {"gain": 3.0, "t": np.arange(5.0)}


def loaded(variables, **options):
    scipy.io.savemat("model.mat", variables)
    return mor_cli.load("model.mat", **options)


@pytest.mark.parametrize("others", [{}, WORKSPACE])
@pytest.mark.parametrize("name", ["Ts", "dt", "SampleTime", "sample_time", "T_s", "SamplingPeriod", "Fs"])
def test_a_sample_time_is_read_under_its_usual_names(name, others):
    assert loaded(SAMPLED | others | {name: 100.0 if name == "Fs" else 0.01}).dt == 0.01


@pytest.mark.parametrize("model", [MOTOR, PENDULUM])
@pytest.mark.parametrize("stray", [{"dt": 1e-3}, {"Ts": 0.01, "dt": 1e-3}, {"fs": 48e3}, {"ts": np.arange(9.0)}])
def test_a_step_in_a_workspace_leaves_a_continuous_model_alone(model, stray):
    assert loaded(model | WORKSPACE | stray).dt == 0


def test_an_unstable_sampled_model_in_a_workspace_stays_discrete():
    assert loaded(PENDULUM | WORKSPACE | {"A": la.expm(0.01 * PENDULUM["A"]), "Ts": 0.01}).dt == 0.01


@pytest.mark.parametrize(
    "variables",
    [
        MOTOR | {"dt": 0.5},
        PENDULUM | {"Ts": 0.5},
        MOTOR | {"A": np.eye(2, k=1), "dt": 0.5},
        MOTOR | WORKSPACE | {"A": np.array([[0.0, 1.0], [-4.0, 1.6]]), "dt": 0.5},
        MOTOR | WORKSPACE | {"A": MOTOR["A"] / 3600, "Ts": 0.5},
        MOTOR | WORKSPACE | {"A": np.eye(2, k=1), "Ts": 0.5},
    ],
    ids=["nothing else", "pendulum", "free mass", "van der Pol", "slow", "double integrator"],
)
def test_a_sample_time_that_may_be_anothers_is_asked_about(variables):
    with pytest.raises(InputError, match=r"--dt 0\.5 .* --var Ts=0"):
        loaded(variables)
    assert (loaded(variables, dt=0.5).dt, loaded(variables, var="Ts=0").dt) == (0.5, 0)


def test_the_discretization_beside_a_model_shows_that_it_is_continuous():
    A = np.eye(2, k=1)
    variables = MOTOR | {"A": A, "Ad": la.expm(0.5 * A), "Bd": [[0.25], [1.0]], "Ts": 0.5}
    assert loaded(variables).dt == 0
    assert loaded(variables, var=["A=Ad", "B=Bd"]).dt == 0.5


@pytest.mark.parametrize("size", [2, 400])
def test_a_sampled_model_with_no_sample_time_is_not_exported_as_one_that_diverges(size, mor):
    A = sparse.diags_array([0.2, 0.55, 0.2], offsets=[-1, 0, 1], shape=(size, size)).tocsc()
    scipy.io.savemat("model.mat", {"A": A, "B": np.eye(size, 1), "C": np.eye(1, size), "h": 0.05})
    assert mor("convert", "model.mat", "model.c", "--step", 0.05).refuses(2, "--dt T", "--dt 0")
    assert [mor_cli.load("model.mat", dt=dt).dt for dt in (0.05, 0)] == [0.05, 0]


@pytest.mark.parametrize("extension", ["mat", "npz", "h5"])
def test_what_mor_writes_is_read_with_no_question(extension):
    steps = {role: [matrix] * 2 for role, matrix in MOTOR.items()}
    for model in (StateSpace(**SAMPLED), StateSpace(**MOTOR, dt=0.1), PeriodicSystem(**steps, dt=0.1)):
        mor_cli.save(model, f"model.{extension}")
        assert mor_cli.load(f"model.{extension}").dt == model.dt


@pytest.mark.slow
def test_random_workspaces_are_read_rightly_or_refused():
    refused = 0
    for seed in range(60):
        random, model = np.random.default_rng(seed), stable_model(seed)
        A = model.A * 10 ** random.uniform(-1, 3)
        step = 10 ** random.uniform(-2, 0) / np.abs(np.linalg.eigvals(A)).max()
        dt = step * (seed % 2)
        np.savez("model.npz", A=la.expm(A * dt) if dt else A, B=model.B, C=model.C, Ts=step, **WORKSPACE)
        try:
            assert mor_cli.load("model.npz").dt == dt, seed
        except InputError:
            assert not dt and np.abs(np.linalg.eigvals(A)).max() < 2, seed
            refused += 1
    assert refused < 10


@pytest.mark.parametrize("seed", range(8))
def test_a_model_that_is_stable_only_if_discrete_stays_so_in_a_workspace(seed):
    A = np.random.default_rng(seed).standard_normal((9, 9))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    assert loaded({"A": A, "B": np.ones((9, 1)), "C": np.ones((1, 9)), "Ts": 0.1} | WORKSPACE).dt == 0.1


@pytest.mark.parametrize("A", [la.expm(0.01 * PENDULUM["A"]), [[1, 0.01], [0, 1]]])
def test_a_sampled_model_need_not_be_stable_to_be_known(A):
    with pytest.raises(InputError, match="--dt T"):
        loaded(MOTOR | {"A": A, "T": 0.01})


def test_a_filter_in_a_workspace_has_its_sample_rate():
    b, a = signal.butter(4, 0.8, "high")
    assert loaded({"b": b, "a": a, "fs": 1e3, "fc": 400.0}).dt == 1e-3
    assert loaded({"A": np.eye(9, k=-1), "B": np.eye(9, 1), "C": np.ones((1, 9)), "Ts": 0.1} | WORKSPACE).dt == 0.1


def test_the_step_of_a_simulation_does_not_make_a_structure_discrete():
    model = loaded({"M": np.eye(2), "K": [[2.0, -1.0], [-1.0, 1.0]], "dt": 0.01}, force_at=[2])
    assert model.dt == 0 and response(model, 0.0) == pytest.approx(2)


@pytest.mark.parametrize("layout", [np.dstack, lambda steps: np.array([*steps, None], object)[:-1]])
def test_separate_continuous_models_are_no_periodic_one(layout):
    variables = MOTOR | {"A": layout([MOTOR["A"], 2 * MOTOR["A"], PENDULUM["A"]])}
    with pytest.raises(InputError, match=r"--var 1.*--sweep.*--dt T"):
        loaded(variables)
    assert loaded(variables, dt=1).period == 3
    assert loaded(MOTOR | {"A": layout([SAMPLED["A"]] * 3)}).period == 3
    with pytest.raises(InputError, match="its sample time is 0"):
        loaded(MOTOR | {"A": layout([SAMPLED["A"]] * 3), "Ts": 0.0})


@pytest.mark.parametrize("names", [("b", "a"), ("B", "A"), ("num", "den")])
@pytest.mark.parametrize("time", [{"Ts": 1e-3}, {"fs": 1e3}])
@pytest.mark.parametrize("b, a", [(signal.firwin(21, 0.2), [1.0]), signal.butter(4, 0.7), ([1, 2, 3], [1, -0.5])])
def test_a_digital_filter_has_scipys_response(b, a, names, time):
    model = loaded(dict(zip(names, (np.array(b, float), np.array(a, float)))) | time)
    assert_allclose(response(model, 400.0).item(), signal.freqz(b, a, [0.4])[1].item(), rtol=1e-9)


def test_a_short_numerator_follows_the_convention_of_its_names():
    z = np.exp(0.4j)
    for names, wanted in ((("b", "a"), 1 / (1 - 0.5 / z)), (("num", "den"), 1 / (z - 0.5))):
        model = loaded(dict(zip(names, ([1.0], [1.0, -0.5]))) | {"Ts": 1.0})
        assert response(model, 0.4).item() == pytest.approx(wanted)


def test_a_filter_with_no_sample_time():
    b, a = signal.butter(3, 50.0, analog=True)
    assert response(loaded({"b": b, "a": a}), 40.0).item() == pytest.approx(signal.freqs(b, a, [40.0])[1].item())
    for b, a in (signal.butter(3, 0.1), signal.butter(4, 0.7, "high"), (signal.firwin(9, 0.2), 1.0)):
        with pytest.raises(InputError, match="--dt T"):
            loaded({"b": b, "a": a})


def test_a_response_with_a_sample_time_is_asked_about():
    w = np.geomspace(1, 3000, 20)
    data = {"w": w, "H": 1 / (np.exp(1e-3j * w) - 0.9)}
    with pytest.raises(InputError, match="--var Ts=0"):
        loaded(data | {"Ts": 1e-3})
    for model in (loaded(data | {"Ts": 1e-3}, var="Ts=0"), loaded(data | {"dt": 0.1})):
        assert_allclose(model.values.ravel(), data["H"])
