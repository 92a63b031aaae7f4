"""`mor simulate` and `mor check --signal`, and the tables that they read and write."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.base import OperatingPoint, with_labels


@pytest.fixture
def lags():
    """Two lags side by side, and a copy whose small output is 10 % too large."""
    names = {"input_names": ["force [N]", "heat [W]"], "output_names": ["travel, m", "rise"]}
    for path, gain in (("full.mat", 1e-6), ("small.mat", 1.1e-6)):
        mor_cli.save(StateSpace(-np.eye(2), np.eye(2), np.diag([1, gain]), **names), path)
    Path("load.csv").write_text("time,force,heat\n0,1,2\n1,1,2\n2,1,2\n")


def table(path="full_simulated.csv"):
    return np.loadtxt(path, delimiter=",", skiprows=1)


TRUE = np.column_stack([[0, 1, 2], -np.expm1(-np.arange(3))[:, None] * [1, 2e-6]])


@pytest.mark.parametrize(
    "text",
    [
        "time,force,heat\n0,1,2\n1,1,2\n2,1,2\n",
        "0 1 2\n1 1 2\n2 1 2\n",
        "HEAT;t (ms);Force\r\n2,0;0;1,0\r\n2,0;1000;1,0\r\n2,0;2000;1,0\r\n",
        "A load\n\n#Time [s]\theat (mW)\tforce [kN]\tremark\n0\t2000\t1e-3\t7\n1\t2000\t1e-3\t7\n2\t2000\t1e-3\t7\n",
        ",time_s,u0,u1\n0,0.0,1.0,2.0\n1,1.0,1.0,2.0\n2,2.0,1.0,2.0\n",
        "time,force,heat\nmin,N,W\n0,1,2\n0.0166666666666667,1,2\n0.0333333333333333,1,2\n",
    ],
)
def test_columns_are_matched_by_name_or_by_order(mor, lags, text):
    Path("load.csv").write_text(text)
    assert mor("simulate", "full.mat", "--signal", "load.csv").code == 0
    assert table() == pytest.approx(TRUE, rel=1e-9)


def test_a_long_table_is_read_as_a_short_one_is(mor, lags):
    rows = np.column_stack([np.full(30_001, 2.0), np.linspace(0, 2000, 30_001), np.ones(30_001)])
    np.savetxt("load.csv", rows, delimiter=";", header="a title\nheat;t/ms;force", comments="")
    assert mor("simulate", "full.mat", "--signal", "load.csv").code == 0
    assert table()[::15_000] == pytest.approx(TRUE, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("time,force\n0,1\n1,1\n", "none for heat"),
        ("time,heat,other\n0,1,2\n1,1,2\n", "none for force"),
        ("time,force,heat\n0,1,2\n2,1,2\n1,1,2\n", "line 4 has an earlier time"),
        ("time,force,heat\n0,1,2\n1,nan,2\n", "line 3 holds NaN"),
        ("time,force,heat\n0,1,2\n", "at least two"),
        ("time (fortnights),force,heat\n0,1,2\n1,1,2\n", "is not known"),
        ("time,force [K],heat\n0,1,2\n1,1,2\n", "not in a unit of the input"),
        ("f (Hz),force,heat\n0,1,2\n1,1,2\n", "is no time"),
        ("", "no numbers"),
    ],
)
def test_a_bad_signal_is_refused_with_its_cause(mor, lags, text, phrase):
    Path("load.csv").write_text(text)
    assert mor("simulate", "full.mat", "--signal", "load.csv").refuses(2, phrase)
    assert not Path("full_simulated.csv").exists()


def test_two_models_side_by_side(mor, lags):
    ran = mor("simulate", "full.mat", "small.mat", "--signal", "load.csv", "-o", "y.csv", "--plot", "y.png", "--json")
    signal = ran.report["signal"]
    assert (signal["error"], signal["output"], signal["time"]) == (pytest.approx(0.1), 2, 2)
    assert Path("y.csv").read_text().split("\n")[0] == "time,travel [m],rise,travel reduced [m],rise reduced"
    assert table("y.csv")[:, 4] == pytest.approx(1.1 * TRUE[:, 2])
    assert Path("y.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "10 % of the size of rise"
        in mor("simulate", "full.mat", "small.mat", "--inputs", "heat", "--report", "y.html").out
    )


def test_the_signal_is_never_overwritten(mor, lags):
    assert mor("simulate", "full.mat", "--signal", "load.csv", "-o", "load.csv").refuses(2, "is an input")


@pytest.mark.parametrize("others", [(), ("--max-rel-error", 0.2, "--require-stable")])
@pytest.mark.parametrize(("limit", "code"), [(0.11, 0), (0.09, 1)])
def test_the_gate(mor, lags, limit, code, others):
    options = "--signal", "load.csv", "--max-signal-error", limit, *others
    ran = mor("check", "full.mat", "small.mat", *options, "--junit", "mor.xml", "--json")
    assert (ran.code, ran.report["claims"]["signal.error"]) == (code, "solved")
    assert ran.report["checks"][-1]["value"] == pytest.approx(0.1)
    case = ElementTree.parse("mor.xml").find(".//testcase[@name='max-signal-error']")
    assert (case.find("failure") is not None) == bool(code)
    assert ("FAIL  signal error" in mor("check", "full.mat", "small.mat", *options).out) == code


def test_the_gate_needs_its_signal(mor, lags):
    assert mor("check", "full.mat", "small.mat", "--max-signal-error", 1).refuses(2, "--signal FILE")


def test_the_gate_looks_between_the_rows_of_a_coarse_signal():
    """The two lags agree at both rows."""
    report = mor_cli.simulate(StateSpace(-1, 1, 1), StateSpace(-2, 2, 1), signal=([0, 1e4], [1, 1])).report
    assert report["signal"]["error"] == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize(("samples", "rows"), [(None, 3), (11, 12), (20_000, 20_000)])
def test_the_table_gains_a_row_where_it_would_miss_the_peak(samples, rows):
    ringing = StateSpace([[0, 1], [-1, -0.1]], [0, 1], [1, 0])
    result = mor_cli.simulate(ringing, signal=([0, 100], [1, 1]), samples=samples)
    assert result.outputs.max() == pytest.approx(1 + np.exp(-0.05 * np.pi / np.sqrt(1 - 0.05**2)), rel=1e-5)
    assert len(result.times) == result.report["signal"]["rows"] == rows


def test_an_unstable_result_fails_and_an_unstable_model_is_refused():
    signal = [0, 1e3], [1, 1]
    assert not mor_cli.check(StateSpace(-1, 1, 1), StateSpace(1, 1, 1), signal=signal, max_signal_error=1e9)
    with pytest.raises(mor_cli.ReductionError, match="grow beyond all numbers"):
        mor_cli.simulate(StateSpace(1, 1, 1), signal=signal)


def test_absolute_signals_and_a_duration():
    model = with_labels(StateSpace(-1, 1, 1), operating_point=OperatingPoint(np.array([5.0]), np.array([300.0])))
    result = mor_cli.simulate(model, signal=([0, 1], [6, 6]), operating_point=True, duration=3)
    assert result.outputs.ravel() == pytest.approx(301 - np.exp(-np.array([0, 1, 3])))


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", ""])
def test_a_fault_in_the_first_row_is_not_taken_for_a_part_of_the_heading(tmp_path, cell):
    (path := tmp_path / "curve.csv").write_text(f"t (s),Zth (K/W)\n0.001,{cell}\n0.01,0.1\n0.1,0.2\n1,0.5\n10,0.6\n")
    with pytest.raises(mor_cli.InputError, match="line 2"):
        mor_cli.load(path)


def test_a_heading_in_capitals_keeps_its_unit_of_time(tmp_path):
    (path := tmp_path / "curve.csv").write_text("T (MS),ZTH (K/W)\n1,0.01\n10,0.1\n100,0.2\n1000,0.5\n10000,0.6\n")
    assert mor_cli.load(path).times == pytest.approx([1e-3, 1e-2, 0.1, 1, 10])
