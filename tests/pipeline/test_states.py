"""Initial states, kept states and the whole state, beside SciPy's matrix exponential."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from tests.started_models import MODELS, Truth, rod, saved
from tests.trials.states import run_trial

pytestmark = pytest.mark.filterwarnings("ignore")


def share(found, true):
    return (np.abs(found - true).max(axis=0) / np.abs(true).max(axis=0)).max()


def released(model, times, **options):
    return mor_cli.simulate(model, signal=(times, np.zeros((len(times), model.inputs))), **options)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_simulation_starts_from_x0(name, solver):
    truth = Truth(MODELS[name](0))
    inputs = np.ones(truth.inputs)
    signal = truth.times, np.tile(inputs, (len(truth.times), 1))
    run = mor_cli.simulate(saved(truth.variables), signal=signal, solver=solver)
    assert share(run.outputs, truth.outputs(run.times, inputs)) < 1e-5


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("options", [{}, {"order": 8}, {"rtol": 1e-3}, {"solver": "sparse"}], ids=str)
def test_the_free_response_of_a_result_is_within_its_reported_error(name, options):
    truth = Truth(MODELS[name](1))
    result = mor_cli.reduce(saved(truth.variables), **options)
    reported = result.report["errors"]["free_response"]
    run = released(result.model, truth.times)
    found = share(run.outputs, truth.outputs(run.times))
    assert 0.2 * reported - 1e-6 <= found <= 1.01 * reported + 1e-6
    assert "order" in options or reported <= 0.01


@pytest.mark.parametrize("method", ["bt", "bspa", "hankel", "hinf", "h2", "modal"])
def test_each_method_serves_the_initial_state(method):
    truth = Truth(rod(2))
    result = mor_cli.reduce(saved(truth.variables), 7, method=method)
    run = released(result.model, truth.times)
    assert share(run.outputs, truth.outputs(run.times)) <= 1.01 * result.report["errors"]["free_response"] < 0.15


def test_an_undamped_structure_starts_as_a_structure():
    variables = MODELS["frame"](3)
    truth = Truth(variables | {"damping": 0 * variables["M"]})
    result = mor_cli.reduce(saved(truth.variables), band=(0, 25), second_order=True)
    run = released(result.model, np.linspace(0, 40 * truth.times[-1], 900))
    assert share(run.outputs, truth.outputs(run.times)) == pytest.approx(result.report["errors"]["free_response"], 0.2)
    assert result.report["errors"]["free_response_in_band"] <= 0.01
    assert "outside the band" in result.report["warnings"][0]


def test_the_option_names_the_state_and_rest_drops_it(mor):
    variables = rod(0)
    start = variables.pop("x0")
    scipy.io.savemat("rod.mat", variables)
    np.savez("hot.npz", hot=start, other=0 * start)
    np.savetxt("hot.txt", start)
    assert mor("reduce", "rod.mat", "--initial", "hot.npz").refuses(2, "hot.npz:NAME")
    assert mor("reduce", "rod.mat", "--initial", "hot.npz:hot", "-o", "small.mat").code == 0
    assert mor("check", "rod.mat", "small.mat", "--initial", "hot.txt").code == 0
    assert mor("check", "rod.mat", "small.mat", "--initial", "rest").code == 0
    assert "only the reduced model has an initial state" in mor("check", "rod.mat", "small.mat").text
    assert mor("simulate", "rod.mat", "small.mat").refuses(2, "--initial")
    assert mor("simulate", "rod.mat", "small.mat", "--initial", "hot.txt", "--json").report["signal"]["error"] < 0.01
    np.savetxt("short.txt", start[1:])
    assert mor("simulate", "rod.mat", "--initial", "short.txt").refuses(2, f"{len(start)} numbers")


@pytest.mark.parametrize("factor", [0, 1.05, -1])
@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_check_fails_a_result_that_starts_elsewhere(factor, solver, mor):
    scipy.io.savemat("rod.mat", rod(0))
    assert mor("reduce", "rod.mat", "-o", "small.npz").code == 0
    assert mor("check", "rod.mat", "small.npz", "--solver", solver).code == 0
    variables = dict(np.load("small.npz"))
    np.savez("spoiled.npz", **variables | {"x0": factor * variables["x0"]})
    checks = mor("check", "rod.mat", "spoiled.npz", "--solver", solver, "--json").report["checks"]
    assert [each["name"] for each in checks if not each["passed"]] == ["initial-state"]


@pytest.mark.parametrize(
    "arguments",
    ["balance -o b.mat", "reduce --method bst --order 3", "reduce --relative", "reduce --port-kind impedance"],
)
def test_an_initial_state_is_never_dropped_unasked(arguments, mor):
    scipy.io.savemat("rod.mat", rod(0))
    command, *options = arguments.split()
    assert mor(command, "rod.mat", *options).refuses(2, "--var x0=0")


@pytest.mark.parametrize("name", ["rod", "frame", "sampled", "descriptor"])
def test_a_steady_start_stays_until_the_input_moves(name):
    truth = Truth(MODELS[name](4))
    first = np.array([3.0, -2.0])
    times = truth.times[[0, 20, 20, 60]]
    run = mor_cli.simulate(
        saved(truth.variables), signal=(times, [first, first, 0 * first, 0 * first]), initial="steady"
    )
    steady = truth.steady(first)
    assert_allclose(run.outputs[0], truth.C @ steady + truth.feedthrough @ first, rtol=1e-8)
    truth.start = steady
    assert_allclose(run.outputs[-1], truth.outputs([times[-1] - times[1]])[0], rtol=1e-6)


def test_an_integrator_has_no_steady_start(mor):
    scipy.io.savemat("free.mat", MODELS["insulated"](0))
    assert mor("simulate", "free.mat", "--initial", "steady").refuses(2, "no steady state")


@pytest.mark.parametrize("name", ["rod", "frame", "sampled", "insulated"])
def test_kept_states_come_first_and_follow_the_models_own(name):
    truth = Truth(MODELS[name](5))
    result = mor_cli.reduce(saved(truth.variables), keep_states="31,7")
    small, inputs = result.model, np.array([1.0, 0.5])
    assert small.state_names[:2] == ("x31", "x7")
    assert result.report["errors"]["kept_states"] <= 0.01
    own = Truth({"A": small.A, "B": small.B, "C": small.C, "Ts": small.dt, "x0": small.initial_state})
    assert share(own.states(truth.times, inputs)[:, :2], truth.states(truth.times, inputs)[:, [30, 6]]) < 0.03
    assert_allclose(result.projection()[1][[30, 6]], np.eye(2, small.order), atol=1e-8)


def test_kept_states_go_by_any_unique_part_of_their_names(mor):
    variables = rod(0)
    names = [f"layer {k} [K]" for k in range(len(variables["x0"]) - 1)] + ["outer skin [K]"]
    scipy.io.savemat("rod.mat", variables | {"StateName": np.array(names, object)})
    assert mor("reduce", "rod.mat", "--keep-states", "skin,layer 3", "-o", "small.mat").code == 0
    assert mor_cli.load("small.mat").state_names[:2] == ("outer skin [K]", "layer 3 [K]")
    assert mor("reduce", "rod.mat", "--keep-states", "layer").refuses(2, "layer 0")
    assert mor("reduce", "rod.mat", "--keep-states", "1-5", "--order", 3).refuses(3, "--order 5")


@pytest.mark.parametrize("name", ["rod", "frame", "sampled", "descriptor"])
@pytest.mark.parametrize("options", [{}, {"order": 10}, {"solver": "sparse"}], ids=str)
def test_the_error_of_the_whole_state_is_that_of_a_sweep(name, options):
    variables = MODELS[name](6)
    variables.pop("x0"), variables.pop("v0", None)
    model = saved(variables)
    result = mor_cli.reduce(model, whole_state=True, **options)
    basis, small, truth = result.basis(), result.model, Truth(variables)
    frequencies = np.append(0, np.geomspace(0.03, 3e6, 1500) / truth.times[-1])
    points = np.exp(1j * np.minimum(frequencies * model.dt, np.pi)) if model.dt else 1j * frequencies
    A, B, E = (truth.stored[role] for role in "ABE")
    weight = (
        la.block_diag(variables["K"], variables["M"]) if name == "frame" else E if name == "rod" else np.eye(len(A))
    )
    sizes, gaps = [], []
    for s in points:
        own = np.linalg.solve(s * E - A, B)
        gap = own - basis["V"] @ np.linalg.solve(s * np.eye(small.order) - small.A, small.B) - basis.get("V_input", 0)
        sizes.append((own.conj().T @ weight @ own).diagonal().real)
        gaps.append((gap.conj().T @ weight @ gap).diagonal().real)
    swept = np.sqrt(np.max(gaps, axis=0) / np.max(sizes, axis=0)).max()
    assert result.report["errors"]["state"] == pytest.approx(swept, rel=0.1)
    assert "order" in options or swept <= 0.0105


@pytest.mark.parametrize("name", ["rod", "frame", "sampled", "descriptor"])
@pytest.mark.parametrize(
    "options", [{}, {"method": "bspa"}, {"exact_dc": True}, {"method": "modal"}, {"order": None}], ids=str
)
def test_a_basis_gives_the_outputs_of_its_result(name, options):
    truth = Truth(MODELS[name](7))
    result = mor_cli.reduce(saved(truth.variables), **{"order": 6} | options)
    basis, small = result.basis(), result.model
    A, B, C, E = (truth.stored[role] for role in "ABCE")
    W, V = basis["W"], basis["V"]
    assert_allclose(W.T @ E @ V, np.eye(small.order), atol=1e-6)
    assert_allclose(W.T @ A @ V, small.A, atol=1e-6 * np.abs(small.A).max())
    assert_allclose(C @ V, small.C, atol=1e-6 * np.abs(small.C).max())
    gain = np.abs(C @ np.linalg.solve(bool(small.dt) * E - A, B)).max()
    assert_allclose(C @ basis.get("V_input", 0 * B), small.D, atol=1e-6 * gain)


def test_a_basis_has_the_rows_of_the_file(mor):
    variables = MODELS["frame"](0)
    size = len(variables["K"])
    variables["K"][3, 3] = 1e30
    names = np.array([f"{10 + k}:2" for k in range(size)], object)
    scipy.io.savemat("frame.mat", {role: variables[role] for role in ("M", "K", "damping")} | {"DofName": names})
    arguments = ["--force-at", "20:2", "--order", 6, "--second-order", "--save-projection", "basis.mat"]
    assert mor("reduce", "frame.mat", *arguments, "-o", "small.mat").code == 0
    basis = scipy.io.loadmat("basis.mat")
    assert basis["V"].shape == (size, 3) and not basis["V"][3].any()
    assert basis["node"].ravel().tolist() == list(range(10, 10 + size)) and set(basis["direction"].ravel()) == {2}
    assert_allclose(basis["V"][[10]], mor_cli.load("small.mat").mechanical.Cp, rtol=1e-8)


def test_any_result_lists_its_modes(mor):
    speeds, ratios, pushes = np.array([2.0, 9.0]), np.array([0.01, 0.05]), np.array([1.0, 30.0])
    scipy.io.savemat(
        "two.mat",
        {"M": np.eye(2), "K": np.diag(speeds**2), "damping": np.diag(2 * ratios * speeds), "B": pushes[:, None] ** 0.5},
    )
    heights = pushes / (ratios * speeds**2 * np.sqrt(1 - ratios**2))
    frequencies = np.geomspace(0.1, 100, 300)
    values = (pushes / (speeds**2 - frequencies[:, None] ** 2 + 2j * ratios * speeds * frequencies[:, None])).sum(
        axis=1
    )
    np.savez("data.npz", omega=frequencies, response=values)
    for arguments in (["info", "two.mat"], ["reduce", "two.mat", "--order", 4], ["reduce", "data.npz", "--order", 4]):
        modes = mor(*arguments, "--json").report["modes"]
        found = [[mode[key] for mode in modes] for key in ("frequency", "damping_ratio", "share")]
        assert_allclose(found, [speeds, ratios, heights / heights.sum()], rtol=1e-5)
    assert "rad/s damping share 2 1 %" in mor("info", "two.mat").text


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_seeded_trial(seed):
    outcome = run_trial(seed)
    assert outcome.verdict == "right", outcome
