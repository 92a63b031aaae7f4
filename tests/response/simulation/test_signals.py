"""From the columns of a signal to a model's inputs: names, units, steps and scales."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal as peer

import mor_cli
from mor_cli import InputError, StateSpace
from mor_cli.models.base import OperatingPoint, with_labels


def wires(*names, **labels):
    """Its outputs are its inputs."""
    count = len(names)
    model = StateSpace(-1, np.zeros((1, count)), np.zeros((count, 1)), np.eye(count))
    return with_labels(model, input_names=names if any(names) else (), **labels)


def run(model, text, **options):
    Path("load.csv").write_text(text, encoding="utf-8")
    result = mor_cli.simulate(model, signal="load.csv", **options)
    assert result.report["warnings"] == []
    return result


def constant(heading, *values):
    return "\n".join([heading, *(",".join(map(str, (time, *values))) for time in (0, 1, 2))])


@pytest.mark.parametrize(
    ("names", "heading", "inputs"),
    [
        (("heater", "fan"), "t,Fan,heater", [2, 1]),
        (("heater", "fan speed"), "t,fan_speed,Heater(W)", [2, 1]),
        (("heater", "fan"), "t,u2,u1", [2, 1]),
        (("heater", "fan"), "", [1, 2]),
        (("", ""), "time,u2,u1\ns,V,V", [2, 1]),
        (("", ""), "when,u2,u1\ns,V,V", [2, 1]),
        (("", ""), "t,u0,u1", [1, 2]),
        (("", ""), "t,a,b", [1, 2]),
        (("T", "P"), "t,p,T", [2, 1]),
        (("force [N]",), "t,other,force/kN", [2000]),
    ],
)
def test_columns_find_their_inputs(names, heading, inputs):
    assert run(wires(*names), constant(heading, 1, 2)).outputs[-1].tolist() == inputs


@pytest.mark.parametrize("column", ["heater_cmd,fan_cmd", "3,2", [3, "FAN_CMD"]])
def test_other_titles_need_the_option(column):
    model, text = wires("heater", "fan"), constant("t,fan_cmd,heater_cmd", 0, 10)
    with pytest.raises(InputError, match="--column 2,3"):
        run(model, text)
    assert run(model, text, column=column).outputs[-1].tolist() == [10, 0]


def test_only_the_columns_that_are_used_need_be_whole():
    text = "Time(s),Current,Voltage,Mode,Note,\n0,2,n/a,CHRG, ,\n1,2,3.7,CHRG, ,\n"
    assert run(wires("Current"), text).outputs.tolist() == [[2], [2]]
    with pytest.raises(InputError, match="line 2, column 3"):
        run(wires("Voltage"), text)
    with pytest.raises(InputError, match="line 2, column 2"):
        run(wires("force"), "t,force,other\n0,,1\n1,,1\n")


@pytest.mark.parametrize(
    ("title", "name", "value"),
    [("ag [g]", "ag [m/s^2]", 2 * 9.80665), ("m (g)", "m [kg]", 0.002), ("F(kip)", "F, kN", 8.896443),
     ("n [Hz]", "n [rad/s]", 4 * np.pi), ("T [°F]", "T [K]", 10 / 9), ("P [kW]", "P", 2000), ("a [g]", "a", 2),
     ("x", "x [in]", 2), ("x [mm]", "x [in]", 2 / 25.4), ("I(mA)", "i [A]", 0.002), ("q [blips]", "q [blips]", 2),
     ("F_kN", "F [N]", 2000), ("F in kN", "F [N]", 2000), ("F/kip", "F [kN]", 8.896443), ("P [kW]", "P_kW", 2),
     ("F [kN] raw", "F [N]", 2000), ("a_g", "a_g [m/s2]", 2), ("F_g", "F [N]", 2), ("P/kW", "P", 2000),
     ("i_d", "i_s", 2), ("P_kW", "P_W", 2000)],
)  # fmt: skip
def test_units_are_converted(title, name, value):
    assert run(wires(name), constant(f"t,{title}", 2)).outputs[-1] == pytest.approx([value])


@pytest.mark.parametrize("title", ["F [V]", "F [blips]", "F (counts)"])
def test_a_unit_that_does_not_fit_needs_a_scale(title):
    with pytest.raises(InputError, match="--signal-scale"):
        run(wires("F [N]"), constant(f"t,{title}", 2))
    assert run(wires("F [N]"), constant(f"t,{title}", 2), signal_scale=50).outputs[-1] == [100]


def test_a_subscript_that_may_be_a_unit_is_refused():
    with pytest.raises(InputError, match="g may be a unit or part of a name"):
        run(wires("a [m/s2]"), constant("t,a_g", 2))
    assert run(wires("a [m/s2]"), constant("t,a_g", 2), signal_scale=1).outputs[-1] == [2]


@pytest.mark.parametrize(("own", "value", "unit", "result"), [("degC", 25, "K", 298.15), ("degF", 68, "°C", 20)])
def test_an_absolute_temperature_keeps_its_offset(own, value, unit, result):
    room = wires(f"T [{unit}]", operating_point=OperatingPoint(np.array([7.0]), np.array([7.0])))
    assert run(room, constant(f"time,T [{own}]", value), operating_point=True).outputs[-1] == pytest.approx([result])


@pytest.mark.parametrize(
    "text",
    ["1.5\n2.5\n4\n", "force\n1,5\n2,5\n4\n", "Title\nforce\nkN\n.0015\n.0025\n.004\n", "n,force\n1,1.5\n2,2.5\n3,4\n",
     ",force\n0,1.5\n1,2.5\n2,4\n", "date,force\n01/02/2024,1.5\n01/03/2024,2.5\n01/04/2024,4\n"],
)  # fmt: skip
def test_rows_without_times_take_a_step(text):
    result = run(wires("force [N]", time_unit="minutes"), text, signal_step="30s", signal_scale=2)
    assert np.c_[result.times, result.outputs] == pytest.approx(np.array([[0, 3], [0.5, 5], [1, 8]]))
    with pytest.raises(InputError, match="--signal-step"):
        run(wires("force [N]"), text)


def test_a_discrete_model_takes_a_row_in_each_step():
    result = run(StateSpace(0, 1, 1, dt=0.1), "sample,u\n0,1\n1,2\n2,3\n")
    assert np.c_[result.times, result.outputs].tolist() == [[0, 0], [0.1, 1], [0.2, 2]]


def test_arrays_take_a_step_and_a_scale():
    result = mor_cli.simulate(wires("a"), signal=[1, 2], signal_step=0.5, signal_scale=-3)
    assert np.c_[result.times, result.outputs].tolist() == [[0, -3], [0.5, -6]]


def test_a_duration_with_a_unit_is_in_the_models():
    assert mor_cli.simulate(wires("a", time_unit="hours"), duration="90min").times[-1] == 1.5


@pytest.mark.parametrize(("name", "gain"), [("ag [m/s2]", 1), ("", 9.80665)])
def test_an_earthquake(name, gain):
    times = 0.01 * np.arange(500)
    ground = np.round(0.3 * np.sin(9 * times) * np.sin(times), 7)
    rows = "\n".join("".join(f"{value:15.7E}" for value in row) for row in ground.reshape(-1, 5))
    header = "PEER NGA\nNowhere, 1/1/2000, 0\nACCELERATION TIME SERIES IN UNITS OF G\nNPTS=   500, DT=   .0100 SEC,\n"
    A, B, C = [[0.0, 1], [-400, -2]], np.array([[0], [-1]]), [[1, 0]]
    drift = run(StateSpace(A, gain * B, C, input_names=[name] if name else ()), header + rows).outputs.ravel()
    assert drift == pytest.approx(peer.lsim((A, B, C, 0), 9.80665 * ground, times)[1], abs=1e-10)


def test_dates_drive_a_room():
    text = "time,Tamb\n" + "".join(f"2024-01-01 0{hour}:00:00,10\n" for hour in range(4))
    assert run(StateSpace(-1 / 3600, 1 / 3600, 1), text).outputs[-1] == pytest.approx([10 * (1 - np.exp(-3))])


@pytest.mark.parametrize("command", [("simulate", "a.mat"), ("check", "a.mat", "a.mat", "--max-signal-error", 1)])
def test_the_options_reach_the_provenance_and_need_a_signal(mor, command):
    mor_cli.save(StateSpace(-1, 1, 1), "a.mat")
    Path("load.csv").write_text("a,b\n1,2\n3,4\n")
    options = ("--column", "b"), ("--signal-step", "10ms"), ("--signal-scale", "2k")
    report = mor(*command, "--signal", "load.csv", *sum(options, ()), "--json").report
    assert report["provenance"]["options"].items() >= {"signal_step": 0.01, "signal_scale": 2000}.items()
    assert report["provenance"]["options"]["column"] == ["b"]
    assert report["signal"]["span"] == [0, 0.01]
    for option in options:
        assert mor(*command, *option).refuses(2, option[0], "--signal FILE")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [({"column": 1}, "is the time"), ({"column": "z"}, "2 a, 3 b"), ({"column": "a,b"}, "--column names 2"),
     ({"signal_step": 1, "column": "a"}, "drop --signal-step"), ({"signal_scale": 0}, "other than 0"),
     ({"signal_step": -1}, "above 0"), ({}, "--column")],
)  # fmt: skip
def test_options_that_do_not_fit(options, phrase):
    with pytest.raises(InputError, match=phrase):
        run(wires("x"), constant("t,a,b", 1, 2), **options)


def test_a_name_is_no_formula_in_the_table(mor):
    mor_cli.save(StateSpace(-1, 1, [[1], [2]], output_names=["=1+2", "-Vout"]), "a.mat")
    assert mor("simulate", "a.mat", "--samples", 3, "-o", "y.csv").code == 0
    assert Path("y.csv").read_text().startswith("time,'=1+2,'-Vout\n")


@pytest.mark.parametrize("last", ["0.3", "0.333333333333333", "1700000000.00001", "2.5e-12"])
def test_times_are_written_as_they_were_read(mor, last):
    mor_cli.save(StateSpace(-1, 1, 1), "a.mat")
    Path("load.csv").write_text(f"t (s),u\n0,0\n{last},0\n")
    assert mor("simulate", "a.mat", "--signal", "load.csv", "-o", "y.csv").code == 0
    assert Path("y.csv").read_text() == f"time,y1\n0,0\n{last},0\n"


def test_samples_that_cannot_be_had(mor):
    mor_cli.save(StateSpace(-1, 1, 1), "a.mat")
    assert mor("simulate", "a.mat", "--samples", 10**13).refuses(2, "--samples")
    mor_cli.save(StateSpace(0.5, 1, 1, dt=1), "b.mat")
    assert mor("simulate", "b.mat", "--samples", 100).refuses(2, "drop --samples")


def test_a_second_derivative_of_a_bent_signal_is_refused():
    """y = −u″, which is zero along a straight line."""
    model, times = StateSpace(np.eye(3), [0, 0, 1], [1, 0, 0], E=np.eye(3, k=1)), np.linspace(0, 1, 9)
    assert not mor_cli.simulate(model, signal=(times, 3 * times)).outputs.round(9).any()
    with pytest.raises(mor_cli.ReductionError, match="second derivatives"):
        mor_cli.simulate(model, signal=(times, times**2))


def test_plain_units_need_no_pint():
    Path("load.csv").write_text("t [ms],v [mV],a (deg),f [kHz],T [°C]\n0,1,1,1,1\n1,1,1,1,1\n", encoding="utf-8")
    mor_cli.save(wires("v [V]", "a [deg]", "f [Hz]", "T [degC]"), "a.mat")
    code = (
        "import sys, mor_cli; mor_cli.simulate(mor_cli.load('a.mat'), signal='load.csv'); print('pint' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
