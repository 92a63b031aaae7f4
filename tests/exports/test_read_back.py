"""A file that is not the model is never written, and the gap of one that is gets reported."""

import io
import re
import shutil
import zipfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import mor_cli
from mor_cli import StateSpace
from mor_cli.exports import Export
from mor_cli.models.units import name_and_unit, parsed_unit
from tests.exports.simulators import needs_compiler, ngspice
from tests.generators import stable_model
from tests.trials.exports import models, tools
from tests.trials.exports.trials import run_trial

pytestmark = pytest.mark.filterwarnings("ignore")
OPTIONS = {
    "c_code": ["-o", "out.c", "--step", 0.01, "--operating-point"],
    "fmu": ["-o", "out.fmu", "--operating-point"],
    "modelica": ["-o", "out.mo", "--operating-point"],
    "spice": ["-o", "out.cir", "--port-kind", "impedance", "--operating-point"],
    "dmig": ["-o", "out.pch", "--second-order"],
}


def spoiled(contents, pattern, new):
    """With the first match in each text replaced, inside an archive too."""
    if isinstance(contents, str):
        return re.sub(pattern, new, contents, count=1)
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(contents)) as old, zipfile.ZipFile(changed, "w") as archive:
        for name in old.namelist():
            archive.writestr(name, spoiled(old.read(name).decode(), pattern, new))
    return changed.getvalue()


def nudged(found):
    return f"{found[1]}{float(found[2]) * 1.001!r}"


@pytest.mark.parametrize(
    ("module", "pattern", "new"),
    [
        *(("c_code", rf"( {table}\[\] = \{{\s*)([^,]+)", nudged) for table in ("A", "B", "C", "output_offset")),
        ("c_code", r"(_STEP )(\S+)", nudged),
        ("c_code", r"\+= change", "-= change"),
        ("c_code", r"(?s)(_IN_PUSH )0(.*_IN_PULL )1", r"\g<1>1\g<2>0"),
        ("fmu", r"( A\[\] = \{\s*)([^,]+)", nudged),
        ("fmu", 'valueReference="0"', 'valueReference="1"'),
        ("fmu", 'unit="kN"', 'unit="N"'),
        ("fmu", "DISCRETE 0", "DISCRETE 1"),
        ("modelica", r"(der\(x\[2\]\) = -?)([^*]+)", nudged),
        ("modelica", r"du\[1\] = 1.0\*push", "du[1] = 1.0*pull"),
        ("modelica", r"der\(x\[3\]\)", "der(x[1])"),
        ("spice", r"(?m)^(C\d+ \S+ \S+ )(\S+)", nudged),
        ("spice", r"(?m)^I.*\n", ""),
        ("spice", r"(\.subckt \w+) (\w+) (\w+)", r"\1 \3 \2"),
        ("dmig", r"(?s)(DMIG\*   KAAX.*?)D([-+])(\d)", lambda found: f"{found[1]}D{found[2]}{int(found[3]) ^ 1}"),
        ("dmig", r"(?s)DMIG    BAAX.*?(?=DMIG    PAX)", ""),
        ("dmig", "9000002               0", "9000001               0"),
    ],
)
def test_a_spoiled_writer_is_caught(module, pattern, new, mor, monkeypatch):
    monkeypatch.setattr("mor_cli.exports.fmu.binaries", lambda *_: {})
    K = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    variables = {"M": np.eye(6), "K": K, "damping": K / 9, "B": np.eye(6)[:, [0, 3]], "InputOffset": [1.0, 2.0]}
    names = {"InputName": np.array(["push [kN]", "pull"], object), "OutputOffset": [30.0, 40.0]}
    scipy.io.savemat("chain.mat", variables | names)
    command = ["reduce", "chain.mat", "--order", 8, *OPTIONS[module]]
    assert mor(*command, "--json").report["export"]["relative_error"] < 1e-8
    before, holder = {path: path.read_bytes() for path in Path().iterdir()}, import_module(f"mor_cli.exports.{module}")

    def write(job, sound=holder.EXPORT.write):
        return {extension: spoiled(contents, pattern, new) for extension, contents in sound(job).items()}

    monkeypatch.setattr(holder, "EXPORT", replace(holder.EXPORT, write=write))
    assert mor(*command).refuses(3, "not written")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_plugin_with_a_reader_is_judged(monkeypatch):
    def plugin(digits):
        write = lambda job: {"": f"{job.model.A[0, 0]:.{digits}f}"}  # noqa: E731
        export = Export("pole", (".pole",), write, read=lambda contents, job: StateSpace(float(contents[""]), 1, 1))
        monkeypatch.setattr("mor_cli.pipeline.model_file.export_for", lambda path: export)

    plugin(9)
    mor_cli.save(StateSpace(-np.pi, 1, 1), "lag.pole")
    plugin(2)
    with pytest.raises(mor_cli.ReductionError, match=r"0\.051 %"):
        mor_cli.save(StateSpace(-np.pi, 1, 1), "lag.pole")


@pytest.mark.parametrize("seed", range(4))
def test_slow_poles_keep_their_digits_beside_fast_ones(seed):
    """A Schur form alone moves the slowest by about 1e-3."""
    random = np.random.default_rng(seed)
    Q = np.linalg.qr(random.standard_normal((6, 6)))[0]
    variables = {"A": Q @ np.diag(-np.geomspace(1, 1e13, 6)) @ Q.T, "B": Q.sum(1)[:, None], "C": Q.sum(1), "D": 0}
    mor_cli.save(StateSpace(*variables.values()), "stiff.cir", port_kind="signal")
    hertz, found = ngspice(".include stiff.cir\nV1 u 0 dc 0 ac 1\nX1 u y stiff", "ac dec 1 1e-3 1e3", ["v(y)"])
    assert np.abs(found - models.exact_response(variables, 2 * np.pi * hertz)[:, 0]).max() < 1e-11


@needs_compiler
@pytest.mark.parametrize("seed", [*range(9), *(pytest.param(k, marks=pytest.mark.slow) for k in range(10, 19))])
def test_a_sample_of_the_campaign(seed):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    trial = run_trial(seed)
    assert trial.verdict == "right", trial


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("omc"), reason="OpenModelica is not installed")
@pytest.mark.parametrize("name", ["plant.mo", "plant.fmu"])
@pytest.mark.parametrize("discrete", [False, True])
def test_openmodelica_runs_it(name, discrete, mor):
    model, step = stable_model(0, 5, discrete=discrete), 0.25
    variables = {role: getattr(model, role) for role in "ABCD"} | ({"Ts": step} if discrete else {})
    names = np.array(["heater [°C]", "load [N·m]"], object)
    scipy.io.savemat("m.mat", variables | {"InputName": names, "InputOffset": [3, 4], "OutputOffset": [5, 6]})
    assert mor("convert", "m.mat", name, "--operating-point").code == 0
    expected = models.exact_steps(variables, [[1, -2]] * 12, step) + np.array([5, 6])
    assert tools.in_openmodelica(name, [4, 2], 12 * step, 12) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("heater [°C]", "heater", "degC"),
        ("load [N·m]", "load", "N.m"),
        ("a [m/s²]", "a", "m/s2"),
        ("R [kΩ]", "R", "kOhm"),
        ("ED RootMyb1, (kN-m)", "ED RootMyb1", "kN.m"),
        ("Yaw moment, Nm", "Yaw moment", "N.m"),
        ("h (W/(m^2 K))", "h", "W/(m2.K)"),
        ("drift [µm/s/K]", "drift", "um/(s.K)"),
        ("shear, -", "shear", "1"),
        ("wheel (left)", "wheel (left)", ""),
        ("x[2]", "x[2]", ""),
        ("load [g]", "load [g]", ""),
    ],
)
def test_units(label, name, unit):
    assert name_and_unit(label) == (name, unit)


def test_the_size_of_a_unit():
    assert (parsed_unit("rpm").exponents, parsed_unit("rpm").factor) == (
        (0, 0, -1, 0, 0, 0, 0, 1),
        pytest.approx(np.pi / 30),
    )
    assert parsed_unit("kg").factor == 1
    assert 212 * parsed_unit("°F").factor + parsed_unit("°F").offset == pytest.approx(373.15)


def test_units_in_modelica(mor, faults):
    assert mor("convert", faults / "export_units/m.mat", "out.mo").code == 0
    assert re.findall(r'unit="(.*?)"', Path("out.mo").read_text(encoding="utf-8")) == ["degC", "N.m", "m/s2", "Ohm"]


def test_a_touchstone_name_counts_the_ports(mor, faults):
    one_port = ["convert", faults / "touchstone_wrong_extension/n.s2p", "--inputs", 1, "--outputs", 1]
    assert mor(*one_port, "out.s2p").refuses(2, ".s1p")
    assert not list(Path().iterdir())
    for name in ("out.s1p", "out.ts"):
        assert mor(*one_port, name).code == 0
        assert pytest.importorskip("skrf").Network(name).s.shape == (6, 1, 1)


@pytest.mark.parametrize("name", ["butterworth24", "chebyshev22"])
def test_a_companion_form_is_written_with_its_response(name, inputs):
    model = mor_cli.load(inputs / f"hard/{name}.mat")
    mor_cli.save(model, "filter.cir", port_kind="signal")
    hertz, found = ngspice(".include filter.cir\nV1 u 0 dc 0 ac 1\nX1 u y filter", "ac dec 2 1e-3 1", ["v(y)"])
    variables = {role: getattr(model, role) for role in "ABCD"}
    assert np.abs(found - models.exact_response(variables, 2 * np.pi * hertz)[:, 0]).max() < 1e-7


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("omc"), reason="OpenModelica is not installed")
def test_openmodelica_does_not_confuse_sums_of_the_same_states():
    variables = {"A": np.diag([-1.0, -3]), "B": [[1], [1]], "C": [[-8, -6], [8, -2], [2, 4.5]], "D": np.zeros((3, 1))}
    mor_cli.save(StateSpace(*variables.values()), "plant.mo")
    expected = models.exact_steps(variables, [[1]] * 5, 0.2)
    assert tools.in_openmodelica("plant.mo", [1], 1.0, 5) == pytest.approx(expected, abs=1e-6)


def test_a_scattered_double_integrator_stays_in_one_block():
    variables = {"A": np.diag([-0.1, 0, 4e-16]) + np.diag([0, 0.2], 1), "B": np.ones((3, 1)), "C": [1, 2, 3], "D": 0}
    mor_cli.save(StateSpace(*variables.values()), "free.cir", port_kind="signal")
    bench = ".include free.cir\n.options noopac\nV1 u 0 dc 0 ac 1\nX1 u y free"
    hertz, found = ngspice(bench, "ac dec 1 1e-2 10", ["v(y)"])
    assert found == pytest.approx(models.exact_response(variables, 2 * np.pi * hertz)[:, 0], rel=1e-10)
