"""FMUs in FMPy, C through a compiler, Modelica's equations, and DMIG cards in pyYeti."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy import signal

import mor_cli
from mor_cli import StateSpace
from mor_cli.exports import Export
from tests.exports.simulators import needs_compiler
from tests.references import response

pytestmark = pytest.mark.filterwarnings("ignore")
NAMES = {"input_names": ['a*/ "b" <&>\\', "x1"], "output_names": ["end", "END", "speed [m/s]"]}


def awkward(dt=0.0):
    """A double integrator, an oscillator and a stiff pole, in mixed coordinates."""
    random = np.random.default_rng(0)
    A = np.zeros((5, 5))
    A[0, 1], A[2, 3], A[3, 2], A[3, 3], A[4, 4] = 1, 7, -7, -0.1, -300
    Q = np.linalg.qr(random.standard_normal((5, 5)))[0]
    system = (Q @ A @ Q.T, *(random.standard_normal(shape) for shape in ((5, 2), (3, 5), (3, 2))))
    return StateSpace(*(signal.cont2discrete(system, dt)[:4] if dt else system), dt=dt, **NAMES)


def stepped(inputs, step):
    model = awkward(step)
    return signal.dlsim((model.A, model.B, model.C, model.D, step), inputs)[1]


@needs_compiler
@pytest.mark.parametrize("dt", [0, 0.05])
def test_c_steps_exactly(dt, mor):
    mor_cli.save(awkward(dt), "model.mat")
    assert mor("convert", "model.mat", "2nd try.c", "--step", 0.05).code == 0
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O2", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, "2nd try.c", "-o", "model.so"], check=True)
    library, inputs = ctypes.CDLL(Path("model.so").absolute()), np.random.default_rng(0).standard_normal((40, 2))
    state, outputs = np.ones(5), np.zeros((40, 3))
    library.m2nd_try_init(state.ctypes)
    for u, y in zip(inputs, outputs):
        library.m2nd_try_step(state.ctypes, u.ctypes, y.ctypes)
    assert_allclose(outputs, stepped(inputs, 0.05), atol=1e-9)


def test_the_error_of_a_step_is_reported(mor):
    mor_cli.save(StateSpace(-1, 1, 1), "lag.mat")
    export = mor("reduce", "lag.mat", "--order", 1, "-o", "lag.c", "--step", 0.01, "--json").report["export"]
    w = np.linspace(0, 100 * np.pi, 999)
    errors = 1 / (1j * w + 1) - (1 - np.exp(-0.01)) / (np.exp(0.01j * w) - np.exp(-0.01))
    assert export["discretization_error"] == pytest.approx(abs(errors).max(), rel=1e-3)


@needs_compiler
@pytest.mark.parametrize("dt", [0, 0.25])
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_an_fmu_in_fmpy(kind, dt):
    fmpy = pytest.importorskip("fmpy")
    from fmpy.validation import validate_fmu

    mor_cli.save(awkward(dt), "plant.fmu")
    assert validate_fmu("plant.fmu") == []
    variables = fmpy.read_model_description("plant.fmu").modelVariables
    assert (variables[0].name, variables[4].name, variables[4].unit) == (NAMES["input_names"][0], "speed", "m/s")
    start = {variables[0].name: 1.0, variables[1].name: -2.0}
    run = fmpy.simulate_fmu(
        "plant.fmu", fmi_type=kind, stop_time=3, output_interval=0.25, start_values=start, relative_tolerance=1e-9
    )
    run = run[np.append(np.diff(run["time"]) > 1e-9, True)]
    found = np.transpose([run[each.name] for each in variables[2:5]])
    assert_allclose(found[:12], stepped([[1, -2]] * 12, 0.25), atol=1e-9 if kind == "CoSimulation" else 1e-4)


def test_modelica_equations_have_the_response():
    mor_cli.save(awkward(), "plant.mo")
    text = Path("plant.mo").read_text()
    inputs, outputs = (re.findall(rf"(?m)^  Real{side} (\w+)", text) for side in ("Input", "Output"))
    assert outputs == ["end_2", "END_3", "speed"]
    columns, rows = [f"x[{k}]" for k in range(1, 6)] + inputs, [f"der(x[{k}])" for k in range(1, 6)] + outputs
    whole = np.zeros((8, 7))
    for left, right in re.findall(r"(\S+) = ([^;]*);", text.partition("\nequation\n")[2]):
        for gain, name in re.findall(r"(\S+)\*(\S+)", right):
            whole[rows.index(left), columns.index(name)] = float(gain)
    parsed = StateSpace(whole[:5, :5], whole[:5, 5:], whole[5:, :5], whole[5:, 5:])
    assert_allclose(response(parsed, 2.0), response(awkward(), 2.0), rtol=1e-9)


def test_dmig_keeps_the_boundary_nodes(mor):
    nastran = pytest.importorskip("pyyeti.nastran")
    K = 1e7 * (2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1))
    names = np.array([f"{100 + k // 3}:{k % 3 + 1}" for k in range(30)], object)
    scipy.io.savemat("part.mat", {"M": np.eye(30), "K": K, "DofName": names})
    options = ["part.mat", "--force-at", "109:3,104:1", "--rayleigh", "1,1e-5", "--order", 12]
    for name in ("small.pch", "small.mat"):
        assert mor("reduce", *options, "--method", "craig-bampton", "-o", name).code == 0
    found, stored = nastran.rddmig("small.pch"), scipy.io.loadmat("small.mat")
    assert list(found["kaax"].index[:3]) == [(104, 1), (109, 3), (9000001, 0)]
    for card, role in (("kaax", "K"), ("maax", "M"), ("baax", "damping")):
        assert_allclose(found[card].to_numpy(), stored[role], atol=1e-9 * abs(stored[role]).max())
    assert_allclose(*(response(mor_cli.load(name), 900.0) for name in ("small.pch", "small.mat")), rtol=1e-6)
    assert mor("reduce", *options, "-o", "other.pch").refuses(2, "--second-order")


@pytest.mark.parametrize(
    ("model", "name", "phrase"),
    [
        (StateSpace(-1 + 1j, 1, 1), "m.fmu", "complex"),
        (mor_cli.PeriodicSystem([0.5, 0.2], [1, 1], [1, 1]), "m.mo", "periodic"),
        (StateSpace(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1)), "m.fmu", "improper"),
        (StateSpace(0.5, 1, 1, dt=1), "m.cir", "continuous time"),
        (StateSpace(0.5, 1, 1, dt=-1), "m.fmu", "--dt"),
        (StateSpace(-1, 1, 1), "m.cir", "--port-kind"),
        (StateSpace(-1, 1, 1), "m.c", "--step"),
        (StateSpace(-1, 1, 1), "m.pch", "M, damping and K"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_before_the_reduction(model, name, phrase, mor, monkeypatch):
    monkeypatch.setattr("mor_cli.pipeline.session.run_reduction", None)
    mor_cli.save(model, "model.npz")
    assert mor("reduce", "model.npz", "--order", 2, "-o", name).refuses(2, phrase)
    assert mor("convert", "model.npz", name).refuses(2, phrase)
    assert [path.name for path in Path().iterdir()] == ["model.npz"]


def test_an_export_from_a_plugin(monkeypatch, mor):
    class Entry:
        def load(self):
            return Export("order", (".count",), lambda job: {"": f"{job.name} {job.model.order}"})

    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: [Entry()] * (group == "mor_cli.exports"))
    mor_cli.save(awkward(), "plant.count")
    assert Path("plant.count").read_text() == "plant 5"
    mor_cli.save(awkward(), "model.mat")
    report = mor("reduce", "model.mat", "--order", 5, "-o", "small.count", "--json").report
    assert (report["export"]["error"], report["claims"]["export.error"]) == (None, "unknown")
