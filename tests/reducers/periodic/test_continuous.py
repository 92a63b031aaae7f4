"""Periodic models in continuous time: from the samples or the phases to a reduced model that runs."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import sparse, special

import mor_cli
from tests.generators import LINEARIZATION
from tests.trials import periodic as trials
from tests.trials.exports.tools import Compiled, cosimulated

PERIOD = 1e-6


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def pumped_line(time, size=8):
    """−G, B, the probe and C of an RC line whose first node has no capacitor."""
    pump = np.cos(2 * np.pi * time / PERIOD)
    farads = np.append(0, np.full(size - 1, 2e-11 * (1 + 0.4 * pump)))
    G = trials.ladder(np.full(size - 1, 1e-3), np.eye(size)[0] * (2 + pump) * 1e-3)
    return -G, np.eye(size, 1), np.eye(1, size, size - 1), np.diag(farads)


def samples(count=8):
    return trials.stacks(pumped_line, PERIOD * np.arange(count) / count)


def loaded(variables, **reading):
    scipy.io.savemat("model.mat", variables)
    return mor_cli.load("model.mat", **reading)


def multipliers(model):
    return np.array(mor_cli.analyze(model).info().report["multipliers"]) @ [1, 1j]


@pytest.mark.parametrize(("kind", "seed"), [("mathieu", 0), ("mathieu", 1), ("switched", 0), ("switched", 1)])
def test_a_sample_of_the_campaign(kind, seed):
    outcome = trials.run_trial(seed, kind)
    assert outcome.verdict == "right", outcome.detail


@pytest.mark.parametrize(("order", "sign"), [(1, -1), (2, 1)])
def test_mathieus_characteristic_values_have_a_multiplier_on_the_circle(order, sign):
    stiffness = special.mathieu_a(order, 1.0)
    steps = [[[0, 1], [2 * np.cos(2 * np.pi * k / 5) - stiffness, 0]] for k in range(5)]
    found = multipliers(loaded({"A": np.dstack(steps), "B": [[0], [1]], "C": [[1, 0]], "Period": np.pi}))
    assert (found.sum(), found.prod()) == pytest.approx((2 * sign, 1), abs=1e-9)


def test_phases_are_stepped_exactly():
    first, second = np.array([[-1.0, 0], [0, -3]]), np.array([[-1.0, -20], [20, -3]])
    model = loaded({"A": np.dstack([first, second]), "B": [[1], [0]], "C": [[0, 1]], "Duration": [0.137, 0.5]})
    wanted = la.eigvals(la.expm(0.5 * second) @ la.expm(0.137 * first))
    assert_allclose(np.sort_complex(multipliers(model)), np.sort_complex(wanted), atol=1e-13)


def test_samples_that_jump_are_refused():
    with pytest.raises(mor_cli.InputError, match="Duration"):
        loaded({"A": -np.repeat([1.0, 5], 4).reshape(1, 1, 8), "B": 1, "C": 1, "Period": 1.0})


@pytest.mark.slow
def test_every_way_to_store_it_gives_one_model():
    own = samples()
    wanted = multipliers(loaded(own | {"Period": PERIOD}))
    jacobians = {"G": -own["A"], "C": own["E"], "B": own["B"][..., 0], "L": own["C"][..., 0]}
    Path("folder").mkdir()
    for k in range(8):
        scipy.io.savemat(f"folder/step{k + 5}.mat", {role: stack[..., k] for role, stack in own.items()})
    mor_cli.save(loaded(own | {"Period": PERIOD}), "again.h5")
    others = [
        loaded(own, period="1us"),
        loaded(jacobians, period=PERIOD, var=["E=C", "A=-G", "C=L"]),
        mor_cli.load("folder", period=PERIOD),
        mor_cli.load("again.h5"),
    ]
    for other in others:
        assert_allclose(multipliers(other)[:2], wanted[:2], rtol=1e-9)


@pytest.mark.parametrize("options", [{"method": "bspa"}, {"exact_dc": True}, {"method": "bspa", "per_output": True}])
def test_the_steady_state_is_kept(options):
    small = mor_cli.reduce(loaded(samples() | {"Period": PERIOD}), 1, steps=8, **options).model
    truth, ones = trials.solver_steps(pumped_line, PERIOD, 8), np.ones((800, 1))
    assert (small.period, small.dt) == (8, PERIOD / 8)
    assert_allclose(trials.outputs_of(trials.steps_in(small), ones)[-8:], trials.outputs_of(truth, ones)[-8:], 1e-6)


def test_a_large_model_is_projected_first():
    def line(time):
        A, B, C, E = pumped_line(time, 200)
        return A, B, C, E / 500

    steps = [line(PERIOD * k / 6) for k in range(6)]
    cells = {f"{role}_{k}": sparse.csc_array(each) for k, step in enumerate(steps) for role, each in zip("ABCE", step)}
    small = mor_cli.reduce(loaded(cells | {"Period": PERIOD}), steps=6).model
    inputs, state, outputs, parts = np.random.default_rng(0).standard_normal((18, 1)), np.zeros(200), [], 600
    for k, u in enumerate(inputs):  # by backward Euler, in many parts
        outputs.append(state[-1])
        for time in PERIOD / 6 * (k + np.arange(1, parts + 1) / parts):
            length = PERIOD / 6 / parts
            pump, before = (np.cos(2 * np.pi * each / PERIOD) for each in (time, time - length))
            farads = np.append(0, np.full(199, 4e-14))
            middle = 2e-3 + farads * (1 + 0.4 * pump) / length
            middle[[0, -1]] += (1 + pump) * 1e-3, -1e-3
            charges = farads * (1 + 0.4 * before) * state / length + np.eye(200)[0] * u
            state = la.solveh_banded([np.full(200, -1e-3), middle], charges)
    found = trials.outputs_of(trials.steps_in(small), inputs).ravel()
    assert la.norm(found - outputs) <= 0.01 * trials.steady_size(trials.steps_in(small)) * la.norm(inputs)


@needs("gcc")
@pytest.mark.parametrize("name", ["small.c", "small.fmu"])
def test_an_export_steps_through_the_period(name, mor):
    loaded(samples() | {"Period": PERIOD})
    assert mor("reduce", "model.mat", "--steps", 8, "--accuracy", 1e-6, "-o", name).code == 0
    inputs = np.random.default_rng(0).standard_normal((30, 1))
    found = Compiled(name).run(inputs) if name.endswith(".c") else cosimulated(name, inputs, PERIOD / 8)
    wanted = trials.outputs_of(trials.solver_steps(pumped_line, PERIOD, 8), inputs)
    assert_allclose(found, wanted, atol=1e-5 * np.abs(wanted).max())
    assert mor("check", "model.mat", name).code == 0
    assert mor("convert", "model.mat", "small.cir").refuses(2, ".c or .fmu")


def transient(cards, probe, times):
    """ngspice's waveform from rest."""
    run = f".tran {PERIOD / 2000} {times[-1]} 0 {PERIOD / 2000} uic"
    Path("run.cir").write_text("\n".join(["*", *cards, run, ".control", "run", f"wrdata out.txt {probe}", ".endc", ""]))
    subprocess.run(["ngspice", "-b", "run.cir"], capture_output=True, check=False, timeout=100)
    return np.interp(times, *np.loadtxt("out.txt").T)


def assert_step_as_in_ngspice(cards, probe, periods, mor):
    assert mor("reduce", "model.mat", "-o", "small.mat").code == 0
    small = mor_cli.load("small.mat")
    found = trials.outputs_of(trials.steps_in(small), np.ones((periods * small.period, 1))).ravel()
    wanted = transient(cards, probe, small.dt * np.arange(len(found)))
    assert_allclose(found, wanted, atol=0.01 * np.abs(wanted).max())


@needs("ngspice")
def test_a_pumped_line_beside_ngspice(mor):
    loaded(samples() | {"Period": PERIOD})
    pump = f"cos(2*pi*time/{PERIOD})"
    cards = ["I1 0 n0 1", f"B0 n0 0 I=v(n0)*1m*(2+{pump})"]
    for k in range(1, 8):  # the charge of a fixed capacitor, driven through a pumped gain
        cards += [f"R{k} n{k - 1} n{k} 1k", f"B{k} q{k} 0 V=v(n{k})*(1+0.4*{pump})"]
        cards += [f"V{k} q{k} c{k} 0", f"C{k} c{k} 0 20p", f"F{k} n{k} 0 V{k} 1"]
    assert_step_as_in_ngspice(cards, "v(n7)", 4, mor)


@needs("ngspice")
def test_a_buck_converter_beside_ngspice(mor):
    A = np.array([[-0.05, -1, 0, 0], [1, 0, -1, 0], [0, 1, -0.02, -1], [0, 0, 1, -0.5]])
    B = np.dstack([np.eye(4, 1), np.zeros((4, 1))])
    E = np.diag([4e-6, 1e-6, 1e-7, 5e-7])
    loaded({"A": A, "B": B, "C": np.eye(1, 4, 3), "E": E, "Duration": [0.4 * PERIOD, 0.6 * PERIOD]})
    cards = ["V1 in 0 1", "Vg g 0 pulse(1 -1 0.4u 1p 1p 0.6u 1u)", "S1 in sw g 0 fet", "S2 sw 0 0 g fet"]
    cards += [".model fet sw(ron=0.05 roff=1g vt=0)", "L1 sw a 4u", "C1 a 0 1u", "L2 a b 0.1u", "R2 b out 0.02"]
    assert_step_as_in_ngspice([*cards, "C2 out 0 0.5u", "R3 out 0 2"], "v(out)", 30, mor)


def test_each_of_many_outputs_is_held_to_its_own_size():
    own, scales = samples(), np.geomspace(1e-6, 1e6, 8)
    model = loaded(own | {"C": np.diag(scales), "Period": PERIOD})
    result = mor_cli.reduce(model, steps=8)
    truth = trials.solver_steps(lambda time: (*pumped_line(time)[:2], np.diag(scales), pumped_line(time)[3]), PERIOD, 8)
    for row, reported in enumerate(result.report["errors"]["by_output"]):
        full, small = (
            trials.lifted([(A, B, C[[row]], D[[row]]) for A, B, C, D in steps], 12)
            for steps in (truth, trials.steps_in(result.model))
        )
        assert la.norm(full - small, 2) / la.norm(full, 2) <= 1.1 * reported + 1e-7 <= 0.011


def write_rotor(azimuths, speed=2.0):
    """x″ + (1 − 0.8·cos ψ)·x = 2u at each azimuth ψ, which is unstable though each file alone is not."""
    for number, azimuth in enumerate(azimuths, 1):
        state = f"   Rotor Speed: {speed} rad/s\n   Azimuth: {azimuth % (2 * np.pi):.10f} rad\n   Number of cont"
        text = LINEARIZATION.replace("   Number of cont", state)
        Path(f"run.{number}.lin").write_text(text.replace("-4.00000000E+00", f"{0.8 * np.cos(azimuth) - 1:.10E}"))


def test_a_rotor_by_its_azimuths(mor):
    write_rotor(2 * np.pi * np.array([3, 4, 5, 0, 1, 2]) / 6)

    def matrices(time):
        return np.array([[0, 1], [0.8 * np.cos(2 * time) - 1, 0]]), np.eye(2, 1), np.eye(2), np.eye(2)

    report = mor("info", "run.2.lin", "--period", "auto", "--json").report
    wanted = trials.largest_multiplier(trials.solver_steps(matrices, np.pi, 2))
    assert (np.hypot(*report["multipliers"][0]), report["stable"]) == (pytest.approx(wanted, rel=1e-7), False)
    assert "--period auto" in " ".join(mor("info", "run.2.lin", "--json").report["notes"])
    assert mor("convert", "run.2.lin", "one.mo").code == 0
    assert "azimuth" in Path("one.mo").read_text()
    Path("run.5.lin").unlink()
    assert mor("info", "run.2.lin", "--period", "auto").refuses(2, "missing")


@pytest.mark.parametrize("size", [1, 170])
def test_a_fast_unstable_mode_that_hardly_shows_is_kept(size):
    fast, rates = np.array([[0.5, 300], [-300, 0.5]]), np.geomspace(1, 100, size)
    steps = [la.block_diag(-np.diag(rates + 0.3 * np.cos(np.pi * k / 4)), fast) for k in range(8)]
    B, C = np.append(np.ones(size), [0, 1e-6 * (size == 1)])[:, None], np.append(np.ones(size), [0, 1e-2])[None]
    found = multipliers(loaded({"A": np.dstack(steps), "B": B, "C": C, "Period": 1.0}))
    assert np.abs(found[:2]) == pytest.approx(np.exp(0.5), rel=1e-3)


def test_an_output_of_a_short_phase_is_not_missed():
    def model(gain):
        return loaded({"A": -1, "B": 1, "C": np.array([[[1, gain, 1.0]]]), "Duration": [0.387, 0.031, 0.582]})

    assert not mor_cli.check(model(2.0), model(-50.0))


def test_a_large_line_with_nodes_that_hold_no_charge():
    G, farads = trials.ladder(np.full(159, 160.0), 0.01), np.diag((np.arange(160) % 5 > 0) / 160)
    A = np.dstack([-G - np.eye(160) * 0.005 * np.cos(np.pi * k / 3) for k in range(6)])
    model = loaded({"A": A, "B": np.eye(160, 1), "C": np.eye(1, 160, 159), "E": farads, "Period": 0.5})
    wanted = np.exp(0.5 * max(pole.real for pole in la.eigvals(-G, farads) if np.isfinite(pole)))
    assert multipliers(model)[0] == pytest.approx(wanted, rel=1e-4)


def test_a_repeated_sample_and_uneven_times():
    times = np.linspace(0, PERIOD, 9)
    closed, wanted = trials.stacks(pumped_line, times) | {"Period": PERIOD}, loaded(samples() | {"Period": PERIOD})
    assert_allclose(loaded(closed | {"t": times}).times, wanted.times)
    with pytest.raises(mor_cli.InputError, match="equals the first"):
        loaded(closed)
    with pytest.raises(mor_cli.InputError, match="evenly"):
        loaded(samples() | {"Period": PERIOD, "time": times[:8] / 2})


@pytest.mark.parametrize("name", ["az{}".format, "az{:+d}".format, lambda angle: f"t{(angle + 180) / 1.8e6:g}"])
def test_a_folder_of_signed_angles_or_of_times(name):
    Path("folder").mkdir()
    for angle in range(-180, 180, 60):
        scipy.io.savemat(f"folder/{name(angle)}.mat", {"A": -2 - np.sin(np.radians(angle + 10)), "B": 1, "C": 1})
    found = [each.A.item() for each in mor_cli.load("folder", period=1).samples]
    assert_allclose(found, -2 - np.sin(np.radians(np.arange(-170, 190, 60))))
    Path(f"folder/{name(60)}.mat").unlink()
    with pytest.raises(mor_cli.InputError, match="missing"):
        mor_cli.load("folder", period=1)


def test_the_relative_limit_per_output_is_the_worst_output():
    model = loaded(samples() | {"C": np.diag(np.geomspace(1e-3, 1e3, 8))[1:], "Period": PERIOD})
    result = mor_cli.reduce(model, 2, steps=8, per_output=True)
    worst = max(result.report["errors"]["by_output"])
    assert result.report["objective"]["error"] == pytest.approx(worst)
    assert not mor_cli.check(model, result.model, per_output=True, max_rel_error=0.9 * worst)


@pytest.mark.parametrize("size", [10, 160])
def test_an_undamped_mode_is_not_damped_by_the_steps(size):
    swing, rates = np.array([[0, 200], [-200, 0]]), np.geomspace(1, 100, size)
    steps = [la.block_diag(-np.diag(rates + 0.3 * np.cos(np.pi * k / 4)), swing) for k in range(8)]
    B = np.append(np.ones(size), [0, 0.01])[:, None]
    report = mor_cli.reduce(loaded({"A": np.dstack(steps), "B": B, "C": B.T, "Period": 1.0}), steps=8).report
    assert (report["stable"], report["unstable_order"]) == (False, 2)


def test_the_mixer_is_the_sample_circuit_in_continuous_time(mor):
    """The circuit takes ten steps of backward Euler, so the two agree only roughly."""
    for name in ("mixer", "circuit"):
        assert mor("sample", name, "--size", 8).code == 0
    exact, rough = (mor("info", f"{name}.mat", "--json").report["multipliers"][0][0] for name in ("mixer", "circuit"))
    assert 0 < exact < rough < 2 * exact


def test_a_large_model_is_projected_for_the_steps_that_it_was_read_with(monkeypatch):
    counts = []

    def projected(model, count, *_):
        counts.append(count)
        return model, 0.0

    monkeypatch.setattr("mor_cli.reducers.periodic.continuous._LARGEST_DENSE", 1)
    monkeypatch.setattr("mor_cli.reducers.periodic.continuous.projection.projected", projected)
    np.savez("model.npz", A=[-np.eye(2), -2 * np.eye(2)], B=np.eye(2, 1), C=np.eye(1, 2), Duration=[0.5, 0.5])
    mor_cli.save(mor_cli.load("model.npz", steps=6), "steps.npz")
    assert counts == [6] and mor_cli.load("steps.npz").period == 6
