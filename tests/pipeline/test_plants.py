"""A controller with several plants, joined by name."""

import control
import numpy as np
import pytest
import scipy.io

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.realization import Realization
from mor_cli.response.margins import margins_of
from mor_cli.response.schur_model import SchurModel
from tests.generators import stable_model

pytestmark = pytest.mark.filterwarnings("ignore")


def as_control(model):
    return control.ss(model.A, model.B, model.C, model.D)


def is_stable(plant, controller):
    return control.feedback(as_control(plant), as_control(controller)).poles().real.max() < 0


def drive(gain):
    """With the controller below, its loop is stable up to a gain of about 10."""
    return StateSpace(*control.ssdata(control.tf([gain], [1, 2, 1])))


def controller():
    s = control.tf("s")
    return StateSpace(*control.ssdata(4 * (s + 2) / (s + 8) / (s / 3 + 1) / (s / 40 + 1) / (s / 90 + 1)))


@pytest.mark.parametrize("layout", ["cells", "stack"])
def test_an_array_counts_as_all_its_plants(layout, mor):
    plants = [drive(gain) for gain in (1, 4, 400)]
    members = [{role: getattr(plant, role) for role in "ABCD"} for plant in plants]
    stack = {role: np.stack([each[role] for each in members], axis=2) for role in "ABCD"}
    scipy.io.savemat("plants.mat", {"G": np.array(members, object)} if layout == "cells" else stack)
    mor_cli.save(controller(), "k.mat")
    report = mor("reduce", "k.mat", "--plant", "plants.mat", "--order", 2, "-o", "small.mat", "--json").report
    assert [loop["full_stable"] for loop in report["loops"]] == [is_stable(each, controller()) for each in plants]
    assert [loop["stable"] for loop in report["loops"]] == [True, True, None]
    assert all(is_stable(plant, mor_cli.load("small.mat")) for plant in plants[:2])
    assert report["worst_plant"].endswith("2")
    assert any("does not stabilize plants.mat" in warning for warning in report["warnings"])


@pytest.mark.parametrize("method", ["bt", "hinf"])
def test_the_error_is_that_of_the_worst_loop(method):
    plants, s = [drive(1), drive(4)], 1j * np.geomspace(1e-3, 1e3, 4000)
    result = mor_cli.reduce(controller(), 2, plant=plants, method=method)
    K, small = as_control(controller())(s), as_control(result.model)(s)
    errors = [abs(G * (K - small) / (1 + G * K) ** 2).max() for G in (as_control(plant)(s) for plant in plants)]
    assert [loop["error"] for loop in result.report["loops"]] == pytest.approx(errors, rel=1e-3)
    assert result.report["objective"]["error"] == pytest.approx(max(errors), rel=1e-3)


def test_a_plant_is_picked_from_a_workspace(mor, inputs):
    design = inputs / "exports/plant_in_workspace/design.mat"
    options = ["reduce", design, "--var", "K", "--order", 2, "-o", "small.mat", "--plant"]
    assert mor(*options, design).refuses(2, f"--plant {design}:NAME")
    assert mor(*options, f"{design}:G").code == 0
    assert is_stable(mor_cli.load(design, var="G"), mor_cli.load("small.mat"))


def test_a_batch_takes_several_plants(mor):
    for name, model in (("k", controller()), ("low", drive(1)), ("high", drive(4))):
        mor_cli.save(model, f"{name}.mat")
    options = ["batch", "k.mat", "--out-dir", "out", "--order", 2, "--plant", "low.mat", "--plant", "high.mat"]
    assert "1 reduced" in mor(*options).out.replace("done", "reduced")
    assert "1 skipped" in mor(*options).out


def test_the_loop_is_joined_by_name(mor, inputs):
    files = [inputs / f"exports/loop_wired_by_name/{name}.mat" for name in ("controller", "small", "plant")]
    assert mor("check", *files[:2], "--plant", files[2]).code == 1


def named(model, inputs, outputs, rows=slice(None)):
    return StateSpace(model.A, model.B, model.C[rows], model.D[rows], input_names=inputs, output_names=outputs)


def test_names_pick_and_order_the_signals():
    plant, K = stable_model(1, 5, 1, 3), stable_model(2, 6, 2, 1)
    K = StateSpace(K.A, K.B, K.C / 100, K.D / 100, input_names=["Speed", "angle [rad]"], output_names=["torque"])
    expected = mor_cli.reduce(K, 3, plant=named(plant, (), (), [2, 0])).report["objective"]["error"]
    found = mor_cli.reduce(K, 3, plant=named(plant, ["torque"], ["angle", "current", "speed"]))
    assert found.report["objective"]["error"] == pytest.approx(expected, rel=1e-6)
    for outputs, phrase in ((["angle", "rate"], "Speed are not among"), (["speed", "angle [deg]"], "one unit")):
        with pytest.raises(mor_cli.InputError, match=phrase):
            mor_cli.reduce(K, 3, plant=named(plant, ["torque"], outputs, [2, 0]))
    with pytest.raises(mor_cli.InputError, match="--var InputName=0"):
        mor_cli.reduce(K, 3, plant=named(plant, ["u"], ["y1", "y2"], [2, 0]))


@pytest.mark.parametrize(
    ("errors", "measured", "is_joined"),
    [
        (["e(1)", "e(2)"], ["y1", "y2"], True),
        (["e_roll", "e_yaw"], ["roll", "yaw"], True),
        (["x_meas [m]", "v_meas [m/s]"], ["position [m]", "speed [m/s]"], True),
        (["e_yaw", "e_roll"], ["roll", "yaw"], False),
        (["v_meas [m/s]", "x_meas [m]"], ["position [m]", "speed [m/s]"], False),
        (["e1_mm", "e2_N"], ["y1_m", "y2_N"], False),
        (["e1 [deg]", "e2 [m]"], ["y1 [rad]", "y2 [m]"], False),
    ],
)
def test_signals_of_other_names_are_joined_only_where_the_names_show_the_order(errors, measured, is_joined):
    plant = mor_cli.StateSpace(-np.diag([1.0, 2.0]), [[1], [1]], np.eye(2), output_names=measured)
    K = mor_cli.StateSpace(-np.diag([3.0, 5.0]), np.eye(2), [[1, 2]], input_names=errors)
    if is_joined:
        assert mor_cli.check(K, K, plant=plant, max_error=1e-9).passed
    else:
        with pytest.raises(mor_cli.InputError, match=r"by position|one unit"):
            mor_cli.check(K, K, plant=plant, max_error=1e-9)


def test_check_pairs_signals_of_the_same_name():
    model = stable_model(3)
    report = mor_cli.check(named(model, (), ["a", "b"]), named(model, (), ["b", "a"], [1, 0])).report
    assert report["errors"]["relative"] < 1e-10


def test_the_flutter_controller_reaches_order_8(collection, mor):
    folder, speeds = collection / "loops", (21, 27, 33)
    plants = [f"--plant={folder}/flutter_plants.mat:GeriFDsysPID2_IO.{k}" for k in speeds]
    assert mor("reduce", folder / "flutter_controller.mat", *plants, "--order", 8, "-o", "k.mat").code == 0
    small = mor_cli.load("k.mat")
    for k in speeds:
        plant = mor_cli.load(folder / "flutter_plants.mat", var=f"GeriFDsysPID2_IO.{k}", outputs=small.input_names)
        assert small.order == 8
        assert is_stable(plant, small)


@pytest.mark.parametrize(
    ("numerator", "denominator"), [([2], [1, 3, 2, 0]), ([30, 30], [1, 9, -10, 0]), ([4], [1, 3, 3, 1])]
)
def test_margins_are_those_of_python_control(numerator, denominator):
    loop = control.tf(numerator, denominator)
    gain, phase, modulus = control.stability_margins(loop)[:3]
    found = margins_of(SchurModel.of(Realization(*control.ssdata(control.feedback(1, loop))), False))
    assert found == pytest.approx((abs(20 * np.log10(gain)), phase, min(modulus, 1)), rel=1e-4)


def test_a_plants_file_takes_no_options_and_the_message_says_what_does(mor):
    mor_cli.save(mor_cli.StateSpace(-1, 1, 1), "K.mat")
    plant = {"A": -np.diag([1.0, 2.0]), "B": [[1.0], [1.0]], "C": [[1.0, 1.0]], "x0": [1.0, 2.0]}
    arguments = ["check", "K.mat", "K.mat", "--plant", "G.mat", "--max-error", 1]
    scipy.io.savemat("G.mat", plant)
    assert mor(*arguments).code == 0
    scipy.io.savemat("G.mat", plant | {"Delay": 0.1})
    assert mor(*arguments).refuses(2, "Delay", "mor convert G.mat")
