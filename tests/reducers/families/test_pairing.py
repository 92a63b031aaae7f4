"""Each file of a sweep gets its own value."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import mor_cli
from mor_cli import InputError
from tests.references import response


def folder(gains):
    """By name: the DC gain of each member."""
    Path("runs").mkdir()
    for name, gain in gains.items():
        scipy.io.savemat(f"runs/{name}.mat", {"A": -np.diag([1.0, 4.0]), "B": [[1.0], [1e-9]], "C": [[gain, 1.0]]})


def gains_at(values, **options):
    family = mor_cli.load("runs", sweep={"T": values}, **options)
    return [response(family.at(T=value), 0.0).item() for value in values]


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (["T_-40", "T_-10", "T_25"], [-40, -10, 25]),
        (["T80", "T-40", "T20", "T-10"], [80, -40, 20, -10]),
        (["T-40", "T-10"], [-40, -10]),
        (["lin_m40C_v2", "lin_0C_v2", "lin_85C_v2"], [-40, 0, 85]),
        (["wind-16", "wind-8", "wind-12"], [16, 8, 12]),
        (["k_2p5", "k_10", "k_1e-3"], [2.5, 10, 1e-3]),
        (["T3", "T1", "T2"], [3, 1, 2]),
        (["run1", "run2", "run3"], [30, -5, 12]),
        (["run-8", "run-9", "run-10"], [1.5, 2.5, 3.5]),
        (["lin_07", "lin_09", "lin_11"], [12, 14, 16]),
        (["C_470pF", "C_1nF", "C_10nF"], [470e-12, 1e-9, 10e-9]),
        (["R_470", "R_1k", "R_10k"], [470, 1e3, 1e4]),
        (["gap_500um", "gap_1mm", "gap_2mm"], [0.5, 1, 2]),
        (["case_a", "case_b"], [7, 5]),
        (["M0_25", "M0_5", "M0_75"], [0.25, 0.5, 0.75]),
        (["soc80", "soc50", "soc20"], [0.8, 0.5, 0.2]),
        (["T_25C", "T_-10C", "T_-40C"], [298, 263, 233]),
        (["rpm100", "rpm200", "rpm400"], [10.5, 20.9, 41.9]),
    ],
)
def test_the_names_decide(names, values):
    folder({name: k + 1.0 for k, name in enumerate(names)})
    assert gains_at(values) == pytest.approx(np.arange(len(names)) + 1)


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (["cold", "hot", "warm"], [0, 40, 20]),
        (["wind_12", "wind_14", "wind_18"], [12, 14, 16]),
        (["mach_05", "mach_09", "mach_075"], [0.5, 0.9, 0.75]),
        (["run1", "run2", "run3"], [3, 1, 2]),
        (["v10", "v20", "v30"], [20, 30, 40]),
    ],
)
def test_names_that_leave_a_doubt_are_asked_about(names, values):
    folder({name: k + 1.0 for k, name in enumerate(names)})
    with pytest.raises(InputError, match=f"--read-as in-order to pair {names[0]}.mat with {values[0]}"):
        gains_at(values)
    assert gains_at(values, read_as="in-order") == pytest.approx([1, 2, 3])


def test_the_value_that_a_member_holds_decides():
    member = {"A": -1.0, "B": 1.0}
    Path("runs").mkdir()
    for k, value in enumerate((16.0, 12.0, 14.0)):
        scipy.io.savemat(f"runs/run{k + 1}.mat", member | {"C": value, "T": value})
    assert gains_at([12, 14, 16]) == pytest.approx([12, 14, 16])
    with pytest.raises(InputError, match="they hold T = 16, 12, 14"):
        gains_at([1, 2, 4])
    scipy.io.savemat("stack.mat", member | {"C": np.reshape([16.0, 12.0, 14.0], (1, 1, 3)), "T": [16.0, 12.0, 14.0]})
    assert response(mor_cli.load("stack.mat", sweep="T=12,14,16", at="T=12"), 0.0).item() == pytest.approx(12)


def test_the_report_and_the_summary_show_the_pairs(mor):
    folder({"T_-40": 1.0, "T_-10": 2.0, "T_25": 3.0})
    arguments = ["reduce", "runs", "--sweep", "T=25,-40,-10", "--order", 1, "-o", "small.mat"]
    members = mor(*arguments, "--json").report["family"]["members"]
    assert {each["value"]: each["file"] for each in members} == {-40: "T_-40.mat", -10: "T_-10.mat", 25: "T_25.mat"}
    assert "T_-40.mat is T = -40" in mor(*arguments).text


def test_nothing_is_known_beyond_the_members(mor):
    folder({"T10": 1.0, "T20": 2.0})
    assert mor("convert", "runs", "one.mat", "--sweep", "T=10,20", "--at", "T=40").refuses(2, "10 to 20")


@pytest.mark.parametrize("layout", [np.dstack, lambda steps: np.array([*steps, None], object)[:-1]])
def test_a_stack_of_structures_is_a_sweep(layout):
    K = np.array([[2.0, -1.0], [-1.0, 1.0]])
    scipy.io.savemat("stack.mat", {"M": np.eye(2), "K": layout([K, 2 * K, 4 * K])})
    family = mor_cli.load("stack.mat", sweep="k=1,2,4", force_at=[2], rayleigh=(0.1, 0))
    assert response(family.at(k=3), 0.0).item() == pytest.approx(2 / 3)
    with pytest.raises(InputError, match="--sweep"):
        mor_cli.load("stack.mat", force_at=[2])
