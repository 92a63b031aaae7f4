"""Families in files: terms, ranges, sweeps, netlists and --at."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import mor_cli
from mor_cli import Family, StateSpace
from tests.trials.family_models import cantilever, member, response

ROD = {"A": np.array([[-2.0, 1], [1, -1]]), "B": np.eye(2, 1), "C": np.eye(2), "A_top": -np.diag([0.0, 1])}
ROD |= {"E_fill": np.diag([1.0, 0])}
RANGES = ["--param", "top=1:100", "--param", "fill=0:2"]
POINTS = 1j * np.array([0.1, 3.0])


def values_of(model):
    matrices = {role: getattr(model, role) for role in "ABCDE" if getattr(model, role) is not None}
    return response(matrices, POINTS)


def true(**values):
    return response(member(ROD | {"E": np.eye(2)}, values), POINTS)


@pytest.fixture(autouse=True)
def rod(in_scratch_folder):
    scipy.io.savemat("rod.mat", ROD)


def test_a_file_without_ranges_means_what_it_meant():
    model = mor_cli.load("rod.mat")
    assert not isinstance(model, Family) and values_of(model) == pytest.approx(true())


@pytest.mark.parametrize("extension", ["mat", "npz", "h5"])
def test_a_family_is_stored_with_its_ranges(extension, mor):
    assert mor("convert", "rod.mat", f"kept.{extension}", *RANGES).code == 0
    family = mor_cli.load(f"kept.{extension}")
    assert family.ranges == {"top": (1, 100), "fill": (0, 2)}
    assert values_of(family.at(top=7, fill=0.5)) == pytest.approx(true(top=7, fill=0.5))
    assert values_of(mor_cli.load(f"kept.{extension}", at="TOP=7").at(fill=1)) == pytest.approx(true(top=7, fill=1))
    listed = mor("info", f"kept.{extension}", "--json").report
    assert [each["matrices"] for each in listed["model"]["parameters"]] == [["A"], ["E"]]
    assert listed["stable"] and listed["claims"]["stable"] == "theorem"


def test_terms_come_from_files_and_take_their_sign():
    for name, matrix in (("k", -ROD["A"]), ("film", -ROD["A_top"]), ("b", ROD["B"]), ("c", ROD["C"])):
        scipy.io.mmwrite(f"{name}.mtx", sparse.coo_array(matrix))
    var = ["A=-k.mtx", "A_top=-film.mtx", "B=b.mtx", "C=c.mtx"]
    assert values_of(mor_cli.load("k.mtx", var=var, param="top=1:9").at(top=4)) == pytest.approx(true(top=4))


def test_what_is_wrong_with_a_parameter_is_named(mor):
    mor("convert", "rod.mat", "kept.mat", *RANGES)
    assert mor("info", "kept.mat", "--at", "side=1").refuses(2, "side", "top, fill")
    assert mor("info", "rod.mat", "--param", "side=1:2").refuses(2, "side", "top, fill")
    assert mor("info", "rod.mat", "--param", "top=2:1").refuses(2, "LO < HI")
    assert mor("info", "kept.mat", "--at", "top=200,fill=1").refuses(2, "1 to 100", "--var ParameterRange=0")
    beyond = mor_cli.load("kept.mat", at="top=200,fill=1", var="ParameterRange=0")
    assert values_of(beyond) == pytest.approx(true(top=200, fill=1))
    assert mor("info", "rod.mat", "--at", "top=2").refuses(2, "--param fill=LO:HI", "--at fill=0")


@pytest.mark.parametrize("command", [["hsv"], ["simulate"], ["explore"], ["balance", "-o", "b.mat"]])
def test_a_command_for_one_model_asks_for_a_member(command, mor):
    assert mor(command[0], "rod.mat", *command[1:], *RANGES).refuses(2, "--at top=10,fill=1")


@pytest.mark.filterwarnings("ignore")
def test_damping_and_ports_are_added_to_every_member():
    beam = cantilever(8)
    del beam["damping"]
    scipy.io.savemat("beam.mat", beam)
    options = {"rayleigh": (1, 1e-4), "loss_factor": 0.02, "force_at": [3, 5], "measure_at": [15], "inputs": [2]}
    family, one = (
        mor_cli.load("beam.mat", **options, **how) for how in ({"param": "mount=1:1e6"}, {"at": "mount=5e4"})
    )
    assert values_of(family.at(mount=5e4)) == pytest.approx(values_of(one), rel=1e-9)


FILTER = ".subckt rc a params: c=1 g=2\nR1 a b {1/g}\nC1 b 0 {2*c+1}\nR2 b 0 4\nL1 a 0 {c}\n.ends\n"


def test_a_netlist_keeps_the_parameters_that_enter_affinely(mor):
    Path("rc.cir").write_text(FILTER)
    family, s, (c, g) = mor_cli.load("rc.cir", param={"c": (0.5, 5), "g": (0, 10)}), POINTS, (3, 0.7)
    impedance = 1 / (1 / (s * c) + 1 / (1 / g + 1 / (s * (2 * c + 1) + 0.25)))
    assert values_of(family.at(c=c, g=g)).ravel() == pytest.approx(impedance)
    assert mor("convert", "rc.cir", "kept.cir", "--param", "c=0.5:5").code == 0
    assert "params: c=1.0 g=2.0" in Path("kept.cir").read_text()
    assert mor_cli.load("rc.cir", param="c=0.5:5").at(c=3).ports.parameters == (("c", 3), ("g", 2))
    Path("rc.cir").write_text(FILTER.replace("{1/g}", "{g}"))
    assert mor("info", "rc.cir", "--param", "g=1:10").refuses(2, "not affine in g", "{1/g}")
    assert mor_cli.load("rc.cir", sweep="g=1,2,4").knots == (1, 2, 4)


def linearization(speed, **more):
    return {"A": [[-speed, 1], [0, -2]], "B": [[1], [speed]], "C": [[1, 0]], "OutputOffset": speed**2} | more


@pytest.mark.parametrize("extension", ["mat", "npz", "h5"])
def test_a_folder_is_a_sweep_in_natural_order(extension):
    Path("runs").mkdir()
    Path("runs/README.txt").write_text("three trims")
    for speed in (2, 10, 9):
        scipy.io.savemat(f"runs/trim{speed}.mat", linearization(speed))
    mor_cli.save(mor_cli.load("runs", sweep={"speed": [2, 9, 10]}), f"all.{extension}")
    between = mor_cli.load(f"all.{extension}", at={"speed": 9.5})
    assert between.A[0, 0] == -9.5 and between.operating_point.outputs == pytest.approx([90.5])


def test_a_stack_of_matrices_is_a_sweep():
    scipy.io.savemat("stack.mat", {"A": -np.arange(1.0, 4).reshape(1, 1, 3), "B": np.ones((1, 1, 3)), "C": 1})
    assert mor_cli.load("stack.mat", sweep="p=30,20,10").at(p=12).A.item() == pytest.approx(-2.8)


def test_members_with_other_states_are_refused(mor):
    Path("runs").mkdir()
    for speed, names in ((1, ["heave", "pitch"]), (2, ["pitch", "heave"])):
        scipy.io.savemat(f"runs/{speed}.mat", linearization(speed, StateName=np.array(names, object)))
    assert mor("info", "runs", "--sweep", "v=1,2").refuses(2, "different states", "heave")
    assert mor("info", "runs", "--sweep", "v=1,2,3").refuses(2, "2 models and 3 values")
    with pytest.raises(mor_cli.InputError, match="have 1 and 2 states"):
        Family.sweep("v", [1, 2], [StateSpace(-1, 1, 1), StateSpace(-np.eye(2), [1, 1], [1, 1])])


def test_info_points_to_terms_that_got_no_range(mor):
    notes = mor("info", "rod.mat", "--json").report["notes"]
    assert any("top, fill" in text and "--param" in text for text in notes)
    assert not mor("info", "rod.mat", *RANGES, "--json").report["left_out"]


def test_one_stored_member_is_checked_against_a_family(mor):
    mor("convert", "rod.mat", "family.mat", *RANGES)
    mor("convert", "rod.mat", "one.mat", "--at", "top=7,fill=1")
    pair = ("check", "one.mat", "family.mat", "--max-error", 1e-9, "--at")
    assert mor(*pair, "top=7,fill=1").code == 0
    assert mor(*pair, "top=8,fill=1").code == 1
    assert mor(*pair, "top=7,fil=1").refuses(2, "top, fill")
    assert mor("check", "one.mat", "one.mat", "--at", "top=7").refuses(2, "names no parameter")
    assert mor("simulate", "one.mat", "family.mat", "--at", "top=7,fill=1", "--json").report["signal"]["error"] < 1e-9


def test_cells_of_matrices_are_a_sweep(mor):
    cells = np.empty(3, object)
    cells[:] = [member(ROD, {"top": top})["A"] for top in (1, 2, 4)]
    scipy.io.savemat("cells.mat", {"A": cells, "B": ROD["B"], "C": ROD["C"]})
    assert values_of(mor_cli.load("cells.mat", sweep="top=1,2,4", at="top=3")) == pytest.approx(true(top=3))


def test_a_refusal_points_to_families(mor):
    plain = {role: ROD[role] for role in "ABC"}
    scipy.io.savemat("terms.mat", {"A0": ROD["A"], "A1": ROD["A_top"], "B": ROD["B"], "C": ROD["C"]})
    scipy.io.savemat("array.mat", {"sys": np.array([plain, plain])})
    Path("runs").mkdir()
    scipy.io.savemat("runs/one.mat", plain)
    assert mor("info", "terms.mat").refuses(2, "--var A_p=A1 --param p=LO:HI")
    assert mor("info", "array.mat").refuses(2, "--sweep") and mor("info", "runs").refuses(2, "--sweep")
