"""A family's parameters stay adjustable in each simulator. Every file is run at several values."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la

import mor_cli
from mor_cli import Family, StateSpace
from mor_cli.models.base import OperatingPoint, with_labels
from mor_cli.models.mechanical import Mechanical, Structure
from tests.trials.exports import tools

pytestmark = pytest.mark.filterwarnings("ignore:--step")
STEP, INPUT = 0.25, np.array([2.0])


def lags():
    """Every matrix depends on a parameter, and E needs its rows exchanged."""
    E, A = np.array([[0.0, 2], [1, 0.3]]), np.array([[0.5, -3], [-2, 0.1]])
    terms = {"A_film": [[0, -1], [0, 0]], "E_fill": [[0, 0], [0.5, 0]], "B_film": [0.1, 0], "D_fill": [0, 0.2]}
    model = StateSpace(A, [1, 2], np.eye(2), E=E)
    return Family(model, terms | {"C_fill": [[0, 1], [0, 0]]}, {"film": (0.1, 10), "fill": (0, 2)})


def mount():
    one = np.ones((1, 1))
    structure = Structure(
        Mechanical(2 * one, 0.3 * one, 5 * one, one, np.eye(2, 1), np.eye(2, 1, -1), np.zeros((2, 1)))
    )
    return Family(structure, {"K_spring": one, "M_load": one}, {"spring": (1, 20), "load": (0, 1)})


def trims():
    def model(speed):
        linear = StateSpace([[-1, speed], [-speed, -(speed**2)]], [1, speed], np.eye(2))
        return with_labels(linear, operating_point=OperatingPoint(np.array([speed]), np.array([3, speed**2])))

    return Family.sweep("speed", [-1, 0.5, 2], [model(speed) for speed in (-1, 0.5, 2)])


def settings(family):
    for coordinates in np.array([[0.0, 1.0], [0.3, 0.2], [0.9, 0.6]]):
        yield family.values_at(coordinates[: len(family.parameters)])


def exact_steps(model, count=8):
    """Under a held input, by the exponential."""
    u0, y0 = model.operating_point or (0, 0)
    A, b = np.hsplit(la.solve(np.eye(2) if model.E is None else model.E, np.c_[model.A, model.B @ (INPUT - u0)]), [2])
    whole = np.block([[A, b], [np.zeros((1, 3))]])
    return np.array([model.C @ la.expm(k * STEP * whole)[:2, 2] + model.D @ (INPUT - u0) + y0 for k in range(count)])


def written(build, name, **options):
    mor_cli.save(family := build(), name, operating_point=build is trims, **options)
    return family


each_family = pytest.mark.parametrize("build", [lags, mount, trims])


@each_family
@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_c_takes_its_parameters_at_each_step(build):
    family = written(build, "part.c", step=STEP)
    subprocess.run(["gcc", *tools.STRICT, "-shared", "-fPIC", "part.c", "-o", "part.so"], check=True)
    library, state = ctypes.CDLL(Path("part.so").absolute()), np.ones(200)
    for values in settings(family):
        library.part_init(state.ctypes)
        outputs = np.zeros((8, 2))
        assert not any(library.part_step(state.ctypes, values.ctypes, INPUT.ctypes, y.ctypes) for y in outputs)
        assert outputs == pytest.approx(exact_steps(family.member(values)), abs=1e-12)


@each_family
@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_an_fmu_has_them_as_parameters(build):
    pytest.importorskip("fmpy")
    family = written(build, "part.fmu")
    for number, values in enumerate(settings(family)):
        shutil.copy("part.fmu", path := f"part{number}.fmu")
        found = tools.cosimulated(path, [INPUT] * 8, STEP, dict(zip(family.ranges, values)))
        assert found == pytest.approx(exact_steps(family.member(values)), abs=1e-12)


@each_family
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_subcircuit_takes_them_on_its_instance(build):
    family = written(build, "part.cir")
    for values in settings(family):
        given = " ".join(f"{name}={value}" for name, value in zip(family.ranges, values))
        bench = f".include part.cir\nV1 u 0 dc 2 ac 1\nX1 u a b part {given}"
        hertz, found = tools.ngspice(".", bench, "ac dec 2 0.01 10", ["v(a)", "v(b)"])
        model = family.member(values)
        E = np.eye(2) if model.E is None else model.E
        true = [model.C @ la.solve(2j * np.pi * f * E - model.A, model.B) + model.D for f in hertz]
        assert found == pytest.approx(np.array(true)[:, :, 0], rel=1e-7)
        steady = tools.ngspice(".", bench, "dc V1 2 3 1", ["v(a)", "v(b)"])[1][0]
        assert steady == pytest.approx(exact_steps(model, 1500)[-1], abs=1e-6)


@each_family
@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("omc"), reason="OpenModelica is not installed")
def test_a_modelica_block_takes_them_as_modifiers(build):
    family = written(build, "cell.mo")
    for values in list(settings(family))[1:]:
        found = tools.in_openmodelica("cell.mo", INPUT, 8 * STEP, 8, dict(zip(family.ranges, values)))
        assert found == pytest.approx(exact_steps(family.member(values)), abs=1e-6)


@pytest.mark.parametrize("name", ["part.c", "part.fmu", "part.mo", "part.cir"])
def test_a_file_with_a_wrong_weight_is_not_written(name, monkeypatch):
    for module in ("c_tables", "modelica", "spice"):
        monkeypatch.setattr(f"mor_cli.exports.{module}.weight_formulas", lambda _, names: ["1.0", *names[::-1]])
    with pytest.raises(mor_cli.ReductionError, match=r"differs? from the model"):
        written(lags, name, **({"step": STEP} if name == "part.c" else {}))
    assert not Path(name).exists()


def test_a_format_without_parameters_asks_for_a_member(mor):
    mor_cli.save(mount(), "mount.mat")
    assert mor("convert", "mount.mat", "mount.pch").refuses(2, "--at spring=")
    assert mor("convert", "mount.mat", "mount.pch", "--at", "spring=3,load=0").code == 0


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_sweeps_subcircuit_stops_beyond_its_members():
    sweep = mor_cli.Family.sweep("k", [-1, 2], [mor_cli.StateSpace(-1, 1, gain) for gain in (1, 4)])
    mor_cli.save(sweep, "part.cir", port_kind="signal")

    def gain(value):
        return tools.ngspice(".", f".include part.cir\nV1 u 0 1\nX1 u y part k={value}", "dc V1 1 2 1", ["v(y)"])[1][0]

    assert [gain(value).item() for value in (-1, 0.5, 2)] == pytest.approx([1, 2.5, 4])
    for value in (-1.001, 2.001):
        with pytest.raises(AssertionError, match="holds_only_for_its_own_k"):
            gain(value)
