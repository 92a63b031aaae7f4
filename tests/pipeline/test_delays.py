"""Delays at the signals: read, carried through a reduction, compared, simulated, and closed in a loop."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from mor_cli.models.base import with_labels
from tests.delayed_models import response, totals
from tests.generators import stable_model
from tests.trials import delays as trials

GRID = np.geomspace(1e-2, 1e2, 400)


def delayed(model, inputs=None, outputs=None):
    return mor_cli.StateSpace(model.A, model.B, model.C, model.D, dt=model.dt, input_delay=inputs, output_delay=outputs)


def lag(time=2.0, gain=1.0, **delays):
    return mor_cli.StateSpace([[-1 / time]], [[gain / time]], [[1.0]], **delays)


def matrices(model):
    return {role: getattr(model, role) for role in "ABCD"}


@pytest.mark.parametrize("extension", ["mat", "npz", "h5"])
@pytest.mark.parametrize("wrap", [dict, lambda variables: {"plant": variables}])
def test_a_files_delays_reach_the_result(wrap, extension, mor):
    model = delayed(stable_model(0, 20), [30.0, 2.5], 0.5)
    scipy.io.savemat("in.mat", wrap(matrices(model) | {"InputDelay": [30.0, 2.5], "OutputDelay": 0.5}))
    report = mor("reduce", "in.mat", "--order", 4, "-o", f"out.{extension}", "--json", "--plot", "p.svg").report
    result = mor_cli.load(f"out.{extension}")
    assert report["model"]["delays"] == {"inputs": [30, 2.5], "outputs": [0.5, 0.5]}
    gap = np.linalg.norm(response(model, GRID) - response(result, GRID), 2, axis=(1, 2)).max()
    assert gap == pytest.approx(report["errors"]["hinf"], rel=0.02)
    assert mor_cli.load("in.mat", inputs=2, outputs=1).delays.totals == [[3.0]]


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name, "order": 4} for name in ("bt", "bspa", "hankel", "hinf", "h2", "modal", "bst", "ncf")),
        *({"band": (0, 1)}, {"per_output": True}, {"horizon": 9.0}, {"whole_state": True}, {"keep_states": 3}),
    ],
    ids=str,
)
def test_every_method_and_goal_keeps_them(options):
    model = delayed(stable_model(1, 12), [1.0, 2.0], [0.0, 3.0])
    assert_allclose(totals(mor_cli.reduce(model, **options).model), totals(model))


@pytest.mark.parametrize(
    ("variables", "phrase"),
    [
        ({"InputDelay": -1.0}, "not negative"),
        ({"InputDelay": [1.0, 2, 3]}, "3 entries for 2"),
        ({"InputDelay": 0.5, "Ts": 0.1}, "must be whole"),
        ({"delay": 2.0}, "--var InputDelay=delay"),
        ({"IODelay": [[1.0, 3], [7, 3]]}, "no sum"),
        ({"A_delay_1": np.eye(8)}, "StateDelay"),
    ],
)
def test_unclear_delays_are_refused(variables, phrase, mor):
    scipy.io.savemat("in.mat", matrices(stable_model(0, discrete="Ts" in variables)) | variables)
    assert mor("reduce", "in.mat").refuses(2, phrase)


@pytest.mark.parametrize("options", [{"passive": True}, {"method": "prbt"}])
def test_a_delayed_model_is_not_passive(options):
    with pytest.raises(mor_cli.InputError, match="delays"):
        mor_cli.reduce(lag(input_delay=1), order=1, **options)


def test_check_compares_the_sums_of_the_delays():
    assert mor_cli.check(lag(input_delay=1), lag(output_delay=1))
    assert not mor_cli.check(lag(input_delay=1), lag())
    assert not mor_cli.check(lag(), lag(input_delay=1), max_error=10)
    found = mor_cli.check(lag(input_delay=1), lag(input_delay=1.01), band=(0, 5))
    assert found and found.report["errors"]["hinf"] == pytest.approx(abs(np.expm1(0.05j) / (1 + 10j)), rel=1e-4)


def test_a_chain_of_delays_costs_no_states():
    plant = stable_model(2, 3, 1, 1, discrete=True)
    A = la.block_diag(np.eye(20, k=-1), plant.A)
    A[20:, 19:20] = plant.B
    chained = mor_cli.StateSpace(A, np.eye(23, 1), np.hstack([np.zeros((1, 20)), plant.C]), dt=0.1)
    result, grid = mor_cli.reduce(chained, accuracy=1e-6).model, np.linspace(0, 30, 200)
    assert result.order == 3 and totals(result) == [[20]]
    assert_allclose(response(result, grid), response(chained, grid), atol=1e-9)
    assert mor_cli.check(chained, result) and not mor_cli.check(chained, trials.later(result, 1.05))
    assert mor_cli.reduce(chained, delay="none").model.delays is None


def test_a_transfer_function_shows_its_delay():
    scipy.io.savemat("tf.mat", {"num": [0.1, 0.05], "den": [1, -1.2, 0.35] + [0] * 12, "Ts": 1.0})
    model = mor_cli.load("tf.mat")
    result = mor_cli.reduce(model).model
    assert result.order <= 2 and totals(result) >= 12
    assert_allclose(response(result, GRID), response(model, GRID), atol=0.01)


def steps_of(model, times):
    """The response to a step in all inputs at time 0."""
    elapsed = times[:, None, None] - totals(model)
    rates, V = la.eig(model.A)
    C, B = model.C @ V, la.solve(V, model.B)
    values = np.einsum("ik,tijk,kj->tij", C, np.expm1(elapsed[..., None] * rates) / rates, B).real + model.D
    return np.where(elapsed >= -1e-12, values, 0).sum(axis=2)


def test_a_simulation_applies_them():
    model = delayed(stable_model(3), [0.731, 0.0], [0.25, 1.1])
    times = np.linspace(0, 8, 81)
    ran = mor_cli.simulate(model, signal=(times, np.column_stack([times, np.ones(81)]) ** [0, 1]))
    rows = np.isin(ran.times, times)
    assert_allclose(ran.outputs[rows], steps_of(model, times), atol=1e-9)
    assert mor_cli.simulate(model, trials.later(model)).report["signal"]["error"] > 0.05
    steady = mor_cli.simulate(model, initial="steady").outputs
    assert_allclose(steady, steps_of(model, np.full(len(steady), 1e4)), atol=1e-9)


def test_a_late_sensor_holds_its_first_value():
    hot = with_labels(lag(output_delay=1.5, input_delay=1), initial_state=np.array([3.0]))
    ran = mor_cli.simulate(hot, signal=([0, 6], [1, 1]), samples=13)
    exact = 3 * np.exp(-np.maximum(ran.times - 1.5, 0) / 2) - np.expm1(-np.maximum(ran.times - 2.5, 0) / 2)
    assert_allclose(ran.outputs[:, 0], exact, atol=1e-12)


def test_a_discrete_model_is_late_by_samples():
    model = stable_model(4, discrete=True)
    plain, late = (
        mor_cli.simulate(each, duration=20 * abs(model.dt)).outputs for each in (model, delayed(model, 2, [0, 3]))
    )
    assert_allclose(late, np.column_stack([np.pad(plain[:, k], (n, 0))[:21] for k, n in enumerate((2, 5))]), atol=1e-12)


@pytest.mark.parametrize("is_in_plant", [True, False])
@pytest.mark.parametrize(("gain", "is_stable"), [(1.55, True), (1.59, False)])
def test_a_loop_is_judged_with_its_delay(gain, is_stable, is_in_plant):
    """x' = −k·x(t − 1) is stable up to k = π/2."""
    plant = mor_cli.StateSpace([[0.0]], [[1.0]], [[1.0]], input_delay=1.0 * is_in_plant)
    full, other = (lag(1e-4, each, output_delay=1.0 - is_in_plant) for each in (1.0, gain))
    report = mor_cli.check(full, other, plant=plant, max_error=1e9).report
    assert report["loops"][0]["stable"] == is_stable
    if is_stable:
        s = 1j * np.linspace(1e-3, 10, 200_000)
        before, after = (1 / (1 + k * np.exp(-s) / s / (1 + 1e-4 * s)) for k in (1.0, gain))
        assert report["errors"]["closed_loop"] == pytest.approx(np.abs(before - after).max(), rel=1e-3)


@pytest.mark.parametrize(("gain", "is_stable"), [(2.6, True), (2.8, False)])
def test_a_sampled_loop_has_a_part_of_a_step_of_delay(gain, is_stable):
    """With x[k+1] = x[k] − gain·(0.63·x[k] + 0.37·x[k−1]), the product of the two poles is 0.37·gain."""
    plant = mor_cli.StateSpace([[0.0]], [[1.0]], [[1.0]], input_delay=0.37)
    full, other = (mor_cli.StateSpace([[0.0]], [[0.0]], [[0.0]], [[each]], dt=1) for each in (0.5, gain))
    assert mor_cli.check(full, other, plant=plant, max_error=1e9).report["loops"][0]["stable"] == is_stable


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"), [("at_the_signals", 0), ("steps", 3), ("steps", 1), ("frequencies", 0), ("frequencies", 4)]
)
def test_a_sample_of_the_campaign(kind, seed):
    assert trials.run_trial(seed, kind)[2:] == ("right", "")


def test_the_dead_time_of_data_may_be_given_or_forbidden(mor):
    times = np.linspace(0, 30, 301)
    curve = 20 - 2 * np.expm1(-np.maximum(times - 2.53, 0) / 4)
    np.savetxt("step.csv", np.column_stack([times, curve]), delimiter=",", header="time,y", comments="")
    assert mor("reduce", "step.csv", "--read-as", "step").refuses(2, "--delay auto")
    for delay in ("auto", "2.53"):
        assert mor("reduce", "step.csv", "--read-as", "step", "--delay", delay, "-o", "fit.mat").code == 0
        fit = mor_cli.load("fit.mat")
        assert (fit.A.item(), totals(fit).item(), fit.operating_point.outputs[0]) == pytest.approx((-0.25, 2.53, 20))
    assert mor("check", "step.csv", "fit.mat", "--read-as", "step", "--step-time", 0).code == 0
    plain = mor_cli.reduce(mor_cli.TimeResponse(times, curve), delay="none", order=4).model
    assert plain.delays is None and plain.order == 4


def test_data_without_a_dead_time_get_none():
    s = 1j * GRID
    assert mor_cli.reduce(mor_cli.MeasuredResponse(GRID, (1 - s) / (1 + s) ** 2 / (1 + s / 5))).model.delays is None


def test_a_passive_fit_may_keep_the_delay_of_a_cable():
    s = 1j * np.linspace(0, 40, 400)
    data = mor_cli.MeasuredResponse(s.imag, 0.6 * (1 - s / 9) / (1 + s / 3) * np.exp(-2 * s), kind="scattering")
    found = mor_cli.reduce(data)
    assert found.report["passive"] and found.model.order == 1 and totals(found.model) == pytest.approx(2)


@pytest.mark.parametrize(("delay", "stated"), [(4.1, "auto"), (4.5, "auto"), (4.5, "4.5")])
def test_an_impulse_response_that_jumps_after_its_dead_time(delay, stated, mor):
    times = np.arange(201) * 0.15
    values = np.exp((delay - times) / 3) * (times >= delay) + 0.002 * np.random.default_rng(0).normal(size=201)
    np.savetxt("pulse.csv", np.column_stack([times, values]), delimiter=",", header="t,y", comments="")
    call = ["reduce", "pulse.csv", "--read-as", "impulse", "--step-time", 0, "-o", "small.mat"]
    assert mor(*call, "--delay", stated).code == 0
    small = mor_cli.load("small.mat")
    assert (small.order, small.A.item()) == (1, pytest.approx(-1 / 3, rel=0.01))
    assert small.delays.totals.item() == pytest.approx(delay, abs=0.076)


def test_a_fit_that_rings_between_the_samples_is_refused():
    times = np.arange(101) * 0.3
    values = np.exp((4.1 - times) / 3) * (times >= 4.1) + 0.002 * np.random.default_rng(0).normal(size=101)
    with pytest.raises(mor_cli.ReductionError, match="between its samples"):
        mor_cli.reduce(mor_cli.TimeResponse(times, values, kind="impulse"), delay="none")
