"""The step from named variables to a model, and what it says when it cannot."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import mor_cli
from mor_cli import InputError
from mor_cli.formats.matlab.objects import object_node
from mor_cli.formats.tree import resolved
from tests.references import response

A, B, C = np.array([[-1.0, 2, 0], [0, -3, 1], [0, 0, -5]]), np.ones((3, 2)), np.ones((1, 3))
M, K, DAMPING = np.diag([1.0, 2]), np.array([[3.0, -1], [-1, 2]]), np.diag([0.3, 0.1])


def saved(**variables):
    scipy.io.savemat("model.mat", variables)
    return "model.mat"


@pytest.mark.parametrize(
    ("variables", "phrases"),
    [
        ({"A": A, "C": C}, ["no matrix B", "--var B=NAME"]),
        ({"x": A}, ["no matrix A", "has x"]),
        ({"A": A[:2], "B": B, "C": C}, ["A is 2×3", "square"]),
        ({"A": A, "B": B.T, "C": C}, ["B is 2×3", "transposed"]),
        ({"A": A, "B": B, "C": C.T}, ["C is 3×1", "transposed"]),
        ({"A": A, "B": B[:2], "C": C}, ["B is 2×2", "3 rows"]),
        ({"A": A, "B": B, "C": C, "D": A}, ["D is 3×3", "--var D=0"]),
        ({"A": A, "B": B, "C": C, "E": 2.1e11}, ["E is 1×1", "--var E=1"]),
        ({"A": A * [1, np.nan, 1], "B": B, "C": C}, ["A holds NaN at row 1, column 2"]),
        ({"A": A, "B": B * np.inf, "C": C}, ["B holds Inf"]),
        ({"A": "text", "B": B, "C": C}, ["A is not numeric"]),
        ({"A": A, "B": B, "C": C, "Ts": -3}, ["sample time is -3"]),
        ({"A": -A / 10, "B": B, "C": C, "Ts": 1, "dt": 2}, ["--var Ts=Ts or --var Ts=dt"]),
        ({"A": np.array([[2**60 + 1]]), "B": 1, "C": 1}, ["too large for double"]),
        ({"A_1": A, "A_2": A, "B_1": B, "B_2": B}, ["A_0 is missing"]),
        ({"A_0": A, "A_1": A, "B_0": B, "C_0": C, "C_1": C}, ["2 time steps", "B has 1"]),
        ({"one": {"A": A, "B": B}, "two": {"a": A, "b": B}}, ["one, two", "--var"]),
        ({"M": M, "K": K, "C": DAMPING, "B": B[:2]}, ["--var damping=C"]),
    ],
)
def test_each_fault_is_named(variables, phrases, mor):
    assert mor("reduce", saved(**variables), "--order", 1).refuses(2, "model.mat", *phrases)


def test_var_picks_renames_and_ignores():
    path = saved(A=2 * A, B=B, C=C, rig={"plant": {"Asys": A, "B": B, "c": C, "D": A}}, other=np.arange(3))
    assert_array_equal(mor_cli.load(path).A, 2 * A)
    for place in ("rig.plant", "rig/plant"):
        model = mor_cli.load(path, var=[place, "A=Asys", "D=0"])
        assert_array_equal(model.A, A)
        assert not model.D.any()
    with pytest.raises(InputError, match="no variable Aa"):
        mor_cli.load(path, var="A=Aa")


def test_a_stray_lower_case_variable_is_not_taken_silently():
    model = mor_cli.load(saved(A=A, B=B[:, :1], C=C, d=0.3, mass=2.0))
    assert model.D[0, 0] == 0 and "d is a parameter" in model.source.notes[0]
    assert mor_cli.load(saved(A=A, b=B[:, :1], c=C, d=0.3)).D[0, 0] == 0.3


def test_a_role_that_is_given_twice_is_refused():
    with pytest.raises(InputError, match="--var A=-cold and --var A=hot"):
        mor_cli.load(saved(cold=-A, hot=2 * A, B=B, C=C), var=["A=-cold", "A=hot"])


def test_sample_times(mor):
    assert mor_cli.load(saved(A=A, B=B, C=C, dt=0.5), dt=0.5).dt == 0.5
    assert mor_cli.load(saved(A=A, B=B, C=C, Ts=-1), dt=0.2).dt == 0.2
    assert mor("info", saved(A=A, B=B, C=C, Ts=0.5), "--dt", 0.1).refuses(2, "--dt 0.1 contradicts")
    assert mor("reduce", saved(A=-A / 10, B=B, C=C), "--order", 1).refuses(2, "--dt")
    assert mor("hsv", saved(A=np.diag([0.9, -0.9, -0.8]), B=B, C=C)).refuses(2, "--dt")
    assert "--dt" in mor("hsv", saved(A=np.diag([0.1, -0.5, -0.2]), B=B, C=C)).out


@pytest.mark.parametrize(
    ("variables", "var"),
    [
        ({"E": DAMPING, "C": [[1, 0]], "Cv": [[0, 2]]}, []),
        ({"D": DAMPING, "Cp": [[1, 0]], "Cv": [[0, 2]]}, []),
        ({"C": DAMPING, "Cp": [[1, 0]], "Cv": [[0, 2]]}, []),
        ({"Z": DAMPING, "F": [[1, 0]], "G": [[0, 2]]}, ["damping=Z", "Cp=F", "Cv=G"]),
    ],
)
def test_second_order_models(variables, var):
    model = mor_cli.load(saved(M=M, K=K, B=[[1], [3]], **variables), var=var)
    s = 0.7j
    assert_allclose(response(model, 0.7), [[1, 2 * s]] @ np.linalg.solve(s * s * M + s * DAMPING + K, [[1], [3]]))


def state_space_object(**data):
    return {"Data_": {"a": A, "b": B, "c": C, "Delay": {"Input": np.zeros(2), "Internal": np.zeros(0)}} | data}


@pytest.mark.parametrize(
    ("classname", "properties", "advice"),
    [
        ("pid", {}, r"ss\(sys\)"),
        ("sparss", {}, "sparssdata"),
    ],
)
def test_objects_that_are_no_plain_model_say_what_to_do(classname, properties, advice):
    with pytest.raises(InputError, match=advice):
        resolved(object_node("sys", classname, lambda: properties))


def test_matlab_ss_objects(mor, collection):
    report = mor("reduce", collection / "ss_aircraft.mat", "--order", 5, "--json").report
    assert report["input_names"][0] == "Uo/u(1)"
    assert mor_cli.load("ss_aircraft_reduced.mat").output_names == tuple(f"x({k})" for k in range(1, 10))
    assert mor_cli.load(collection / "ss_two_state.mat").order == 2
    assert mor("reduce", collection / "ss_quadcopter.mat", "--order", 6).refuses(3, "no stable part to reduce")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_ss_objects_in_a_struct_and_with_a_delay(version, mor, collection):
    import matio

    system = matio.load_from_mat(str(collection / "ss_two_state.mat"))["sys"]
    data = system.properties["Data_"].properties
    data["Ts"][...] = 0.25
    matio.save_to_mat("nested.mat", {"rig": {"plant": system}}, version=version)
    model = mor_cli.load("nested.mat")
    assert (model.source.variable, model.dt) == ("rig.plant", 0.25)
    assert_array_equal(model.A, data["a"])
    data["Delay"]["Input"][0, 0][...] = 2
    matio.save_to_mat("delayed.mat", {"sys": system}, version=version)
    delayed = mor_cli.load("delayed.mat")
    assert_array_equal(delayed.A, model.A)
    assert delayed.delays.inputs[0] == 2
    data["Ts"][...] = 0
    matio.save_to_mat("continuous.mat", {"sys": system}, version=version)
    assert (mor_cli.load("continuous.mat").dt, mor_cli.load("continuous.mat").delays.inputs[0]) == (0, 2)


def test_the_collections_pitfalls_are_diagnosed(mor, collection):
    assert mor("reduce", collection / "g600.mat", "--order", 10).refuses(2, "--var D=0")
    assert mor("reduce", collection / "heat-disc.mat").refuses(2, "--dt T")
