"""Every export starts where its model does, beside SciPy's matrix exponential."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.exports.simulators import needs_compiler
from tests.started_models import MODELS, Truth

pytestmark = pytest.mark.filterwarnings("ignore")
KINDS = ["rod", "frame", "descriptor"]


def exported(mor, name, file, *options):
    """The truth, a step that shows it in 200 rows, and the reported error."""
    truth = Truth(MODELS[name](8))
    scipy.io.savemat("model.mat", truth.variables)
    step = float(f"{truth.times[-1] / 200:.2g}")
    options += ("--step", step) if file.endswith(".c") else ()
    return truth, step, mor("reduce", "model.mat", "-o", file, *options, "--json").report["errors"]["free_response"]


def share(found, true):
    return (np.abs(found - true).max(axis=0) / np.abs(true).max(axis=0)).max()


@needs_compiler
@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("precision", ["double", "single"])
def test_c(name, precision, mor):
    truth, step, reported = exported(mor, name, "small.c", "--precision", precision)
    subprocess.run(["gcc", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "small.c", "-o", "small.so"], check=True)
    library, real = ctypes.CDLL(Path("small.so").absolute()), np.dtype(precision)
    state, at_rest, outputs = np.ones(400, real), np.zeros(2, real), np.zeros((200, 2), real)
    library.small_init(state.ctypes)
    for y in outputs:
        library.small_step(state.ctypes, at_rest.ctypes, y.ctypes)
    assert share(outputs, truth.outputs(step * np.arange(200))) <= 1.02 * reported + 1e-5


@needs_compiler
@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_fmu(name, kind, mor):
    fmpy = pytest.importorskip("fmpy")
    truth, step, reported = exported(mor, name, "small.fmu")
    run = fmpy.simulate_fmu(
        "small.fmu", fmi_type=kind, stop_time=200 * step, output_interval=step, relative_tolerance=1e-9
    )
    assert share(np.column_stack([run["y1"], run["y2"]]), truth.outputs(run["time"])) <= 1.02 * reported + 1e-5


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("name", KINDS)
def test_spice(name, mor):
    truth, step, reported = exported(mor, name, "small.cir", "--port-kind", "signal")
    Path("run.cir").write_text(
        f"run\n.include small.cir\nX1 0 0 a b small\n.options reltol=1e-6\n.control\n"
        f"tran {step} {200 * step} 0 {step / 30}\nwrdata out.txt v(a) v(b)\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "run.cir"], check=False, capture_output=True)
    table = np.loadtxt("out.txt")[::40]
    assert share(table[:, [1, 3]], truth.outputs(table[:, 0])) <= 1.02 * reported + 1e-3


@pytest.mark.parametrize(
    "options",
    ["small.mo", "small.fmu --source-only", "small.c", "small.c --discretize tustin", "small.cir --port-kind signal"],
)
def test_a_check_reads_the_start_from_the_file(options, mor):
    file, *rest = options.split()
    reported = exported(mor, "rod", file, *rest)[2]
    report = mor("check", "model.mat", file, "--json").report
    assert report["errors"]["free_response"] == pytest.approx(reported, rel=0.5)
    assert "initial-state" in [each["name"] for each in report["checks"] if each["passed"]]


def test_a_superelement_cannot_start_anywhere(mor):
    scipy.io.savemat("model.mat", MODELS["frame"](0))
    assert mor("reduce", "model.mat", "--second-order", "-o", "small.pch").refuses(2, "--var x0=0")
