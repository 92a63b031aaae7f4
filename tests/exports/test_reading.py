"""`load`, `check` and `simulate` read the files that `reduce` writes for simulators."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import mor_cli
from mor_cli import Family, StateSpace
from mor_cli.models.base import OperatingPoint, with_labels
from mor_cli.pipeline.stepped import in_one_time_base
from mor_cli.runtime.journal import Journal
from tests.exports.test_read_back import spoiled
from tests.generators import stable_model

pytestmark = pytest.mark.filterwarnings("ignore")
OPTIONS = {".fmu": {"source_only": True}, ".mo": {}, ".c": {"step": 0.05}, ".cir": {"port_kind": "signal"}}
POINT = OperatingPoint(np.array([3.0, -0.5]), np.array([12.0, 0.0]))


def response(model, s):
    A, E = (np.eye(model.order) if each is None else each @ np.eye(model.order) for each in (model.A, model.E))
    return model.C @ np.linalg.solve(s * E - A, model.B) + model.D


def furnace(**labels):
    names = {"input_names": ("gas flow [kg/s]", "damper"), "output_names": ("draught [kPa]", "wall [K]")}
    return with_labels(stable_model(1, order=4), operating_point=POINT, **names, **labels)


def family_of(kind):
    model = furnace()
    if kind == "affine":
        return Family(model, {"A_temp": -np.eye(4), "B_Wear": model.B}, {"temp": (1 / 3, 2.0), "Wear": (0.0, 1.0)})
    members = [with_labels(model, A=model.A - k**2 * np.eye(4), C=(k + 1) * model.C) for k in range(3)]
    return Family.sweep("temp", [-1.0, 1 / 3, 2.0], members)


def saved(model, extension, **options):
    path = Path(f"small{extension}")
    mor_cli.save(model, path, **OPTIONS[extension] | options)
    return path


def edit(path, pattern, new):
    before = path.read_bytes() if path.suffix == ".fmu" else path.read_text()
    after = spoiled(before, pattern, new)
    assert after != before
    path.write_bytes(after if path.suffix == ".fmu" else after.encode())


@pytest.mark.parametrize("extension", [".fmu", ".mo", ".cir"])
@pytest.mark.parametrize("is_absolute", [False, True])
def test_a_file_is_its_model_in_seconds(extension, is_absolute):
    model = furnace(time_unit="hours")
    found = mor_cli.load(saved(model, extension, operating_point=is_absolute))
    assert found.time_unit == "seconds"
    np.testing.assert_allclose(response(found, 1j / 3600), response(model, 1j), rtol=1e-9)
    if is_absolute:
        np.testing.assert_array_equal(found.operating_point, POINT)
    else:
        assert found.operating_point is None
    if extension != ".cir":
        assert (found.input_names, found.output_names) == (model.input_names, model.output_names)


@pytest.mark.parametrize("extension", OPTIONS)
@pytest.mark.parametrize("kind", ["affine", "sweep"])
def test_a_family_keeps_its_ranges_and_its_members(extension, kind):
    family = family_of(kind)
    found = mor_cli.load(saved(family, extension, operating_point=True))
    assert found.parameters == family.parameters
    values = dict.fromkeys(family.ranges, 0.7)
    for member in (found.at(values), mor_cli.load(f"small{extension}", at=values)):
        np.testing.assert_allclose(response(member, 1j), response(family.at(values), 1j), rtol=1e-9)
        np.testing.assert_allclose(member.operating_point, POINT, atol=1e-12)


@pytest.mark.parametrize(("rule", "method"), [("zoh", "zoh"), ("tustin", "bilinear")])
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("single", 1e-4)])
def test_c_code_is_compared_at_its_steps(rule, method, precision, tolerance):
    model = furnace(time_unit="minutes")
    found = mor_cli.load(saved(model, ".c", step=3.0, discretize=rule, precision=precision, operating_point=True))
    assert found.source.files == ("small.c", "small.h") and found.dt == 3.0
    assert (found.input_names, found.output_names) == (model.input_names, model.output_names)
    sampled, same = in_one_time_base(model, found, Journal())
    assert same is found and sampled.dt == 0.05
    exact = StateSpace(*scipy.signal.cont2discrete((model.A, model.B, model.C, model.D), 0.05, method)[:4])
    for each in (found, sampled):
        np.testing.assert_allclose(response(each, np.exp(0.1j)), response(exact, np.exp(0.1j)), rtol=tolerance)


@pytest.mark.parametrize("rule", ["zoh", "tustin"])
def test_c_code_is_taken_back_to_continuous_time_for_a_record(rule):
    A = [[-0.1, 2, 0, 0], [-2, -0.1, 0, 0], [0, 0, 0, 0], [0, 0, 0, -1e5]]
    model = StateSpace(A, [[1], [0], [1], [1e5]], [[1, 1, 1, 1]])
    record = mor_cli.MeasuredResponse([1.0], [response(model, 1j)])
    same, found = in_one_time_base(record, mor_cli.load(saved(model, ".c", discretize=rule)), Journal())
    assert same is record and not found.is_discrete
    # The pole that settles within a step comes back at about 36/T.
    np.testing.assert_allclose(response(found, 0.5j), response(model, 0.5j), atol=1e-3 if rule == "zoh" else 1e-8)


@pytest.mark.parametrize(
    ("output", "options", "reading"),
    [
        ("small.fmu", ["--source-only"], []),
        ("small.mo", [], []),
        ("small.cir", [], ["--port-kind", "signal"]),
        ("small.cir", [], ["--port-kind", "admittance"]),
    ],
)
def test_check_measures_the_error_that_reduce_reported(mor, model_file, output, options, reading):
    reduced = mor("reduce", model_file, "--order", 5, "-o", output, "--json", *options, *reading)
    checked = mor("check", model_file, output, "--max-error", 100, "--json", *reading)
    errors = [ran.report["errors"]["hinf"] for ran in (reduced, checked)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-5)
    mor("simulate", model_file, output, "-o", "both.csv", *reading)
    assert Path("both.csv").exists()


def test_a_swept_netlist_is_checked(mor):
    stages = "".join(f"R{k} n{k} n{k + 1} 10\nC{k} n{k + 1} 0 1n\n" for k in range(8))
    Path("rc.cir").write_text(f"* ladder\n.subckt rc n0 params: g=0.01\n{stages}Rg n8 0 {{1/g}}\n.ends\n")
    sweep = ["--sweep", "g=0.001,0.01,0.1", "--json"]
    reduced = mor("reduce", "rc.cir", "--order", 3, "-o", "small.cir", *sweep)
    checked = mor("check", "rc.cir", "small.cir", "--max-error", 100, *sweep)
    errors = [ran.report["errors"]["hinf"] for ran in (reduced, checked)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "pattern", "new"),
    [
        ("small.c", r"y\[i\] = sum", "y[i] = -sum"),
        ("small.c", "enum", "#define C B\nenum"),
        ("small.c", "int first = 0;", "int first = 0; enum { STATES = 4 };"),
        ("small.c", "STATES = 4", "STATES = 4 - 1"),
        ("small.c", r"(?s)static const double C.*", ""),
        ("small.h", "_INPUTS 2", "_INPUTS 1"),
        ("small.h", "_IN_DAMPER 1", "_IN_DAMPER 0"),
        ("small.h", "0.05", "-0.05"),
        ("small.fmu", "enum", "#define C B\nenum"),
        ("small.fmu", 'factor="1000"', 'factor="1"'),
        ("small.fmu", 'start="3.0"', 'start="4.0"'),
        ("small.fmu", "<ModelVariables>", ""),
        ("small.mo", "start=0", "start=1"),
        ("small.mo", r"der\(x\[1\]\) = ", "der(x[1]) = 1.0 "),
        ("small.mo", r"(  der\(x\[1\]\)[^;]*;)", r"/* \1 */"),
        ("small.mo", "protected", "protected\n  extends Other;"),
        ("small.mo", "end small;", ""),
    ],
)
def test_a_file_that_was_changed_beyond_its_numbers_is_refused(name, pattern, new):
    path = saved(furnace(), Path(name).suffix.replace(".h", ".c"), operating_point=True)
    edit(Path(name), pattern, new)
    with pytest.raises(mor_cli.InputError, match="changed beyond its numbers"):
        mor_cli.load(path)


@pytest.mark.parametrize(
    ("extension", "pattern", "new"),
    [
        (".c", r"(highest\[\] = \{\s*)2.0", r"\g<1>3.0"),
        (".fmu", 'max="2.0"', 'max="3.0"'),
        (".mo", "max=2.0", "max=3.0"),
        (".cir", r"\*n_k2", "*n_k2*n_k2"),
    ],
)
def test_a_sweep_whose_parts_disagree_is_refused(extension, pattern, new):
    edit(path := saved(family_of("sweep"), extension), pattern, new)
    with pytest.raises(mor_cli.InputError, match="changed beyond its numbers"):
        mor_cli.load(path)


def test_a_commented_table_does_not_count():
    path = saved(furnace(), ".c")
    table = re.search(r"static const double D[^;]*;", path.read_text())[0]
    path.write_text(path.read_text().replace(table, f"static const double D[] = {{1, 2, 3, 4}};\n/*\n{table}\n*/"))
    assert mor_cli.load(path).D.tolist() == [[1, 2], [3, 4]]


def test_the_header_is_an_input(mor, model_file):
    saved(furnace(), ".c").rename("renamed.c")
    header = Path("small.h").read_text()
    mor("check", model_file, "renamed.c", "--max-error", 100, "--report", "small.h")
    assert Path("small.h").read_text() == header
    Path("small.h").unlink()
    with pytest.raises(mor_cli.InputError, match=r"header small\.h is missing"):
        mor_cli.load("renamed.c")
