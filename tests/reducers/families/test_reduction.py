"""One basis for all members, and what the judge says of it. The campaign holds it to many more families."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import mor_cli
from mor_cli import Family, StateSpace
from mor_cli.reducers.families.band_edges import crossings
from mor_cli.reducers.families.common_basis import _WorstError
from mor_cli.reducers.families.pencils import Pencils
from tests.trials.campaign.trials import run_trial
from tests.trials.family_models import cantilever, flow, fresh_members, member, response, share_of_peak


def rod(size, **ranges):
    """Heated at one end, and cooled at the other."""
    A = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size)).tolil() * size
    A[0, 0] = A[-1, -1] = -size
    end, B = sparse.diags_array(np.eye(1, size, size - 1)[0]), np.eye(size, 1)
    return Family(StateSpace(A, B, B.T, E=sparse.eye_array(size) / size), {"A_h": -end}, ranges or {"h": (0.1, 100)})


def stored(path):
    return {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}


def test_a_cooled_rod_meets_its_closed_form_at_every_value(mor):
    mor_cli.save(rod(size := 300), "rod.mat")
    report = mor("reduce", "rod.mat", "--max-error", 1e-3, "--json", "--save-projection", "basis.npz").report
    assert report["family"]["error"] <= 1e-3 and report["reduced_order"] < 12 and report["solver"] == "sparse"
    assert report["claims"]["stable"] == report["claims"]["passive"] == "theorem"
    small, V = mor_cli.load("rod_reduced.mat"), np.load("basis.npz")["V"]
    for h in (0.1, 0.77, 100):
        model, resistance = small.at(h=h), (size - 1) / size + 1 / h
        state = np.linalg.solve(-model.A, model.B)
        assert (model.C @ state).item() == pytest.approx(resistance, rel=1e-3)
        assert (V @ state)[0, 0] == pytest.approx(resistance, rel=1e-3)


def test_a_structure_stays_one_and_check_can_fail_it(mor):
    scipy.io.savemat("beam.mat", beam := cantilever(10))
    options = ["--param", "mount=1e3:1e8", "--band", "0:1kHz"]
    report = mor("reduce", "beam.mat", *options, "--order", 12, "--json").report
    small, error, points = stored("beam_reduced.mat"), report["family"]["error"], 2j * np.pi * np.arange(0, 1e3, 0.5)
    assert small["K_mount"].shape == (6, 6) and error < 1e-3
    assert report["error_bound"] is None and report["bound_kind"] != "guaranteed"
    for values in fresh_members({"mount": (1e3, 1e8)}, 3, np.random.default_rng(0)):
        assert share_of_peak(*(response(member(each, values), points) for each in (beam, small))) < 1.1 * error
    scipy.io.savemat("spoiled.mat", small | {"K_mount": 1.01 * small["K_mount"]})
    assert mor("check", "beam.mat", "beam_reduced.mat", *options, "--max-error", 1.1 * error).code == 0
    assert mor("check", "beam.mat", "spoiled.mat", *options, "--max-error", 10 * error).code == 1
    assert mor("check", "beam.mat", "spoiled.mat").refuses(2, "--param mount=1000:1e+08")
    one = mor("check", "beam.mat", "beam_reduced.mat", "--at", "mount=1e5", "--band", "0:1kHz", "--json").report
    assert "family" not in one and one["errors"]["relative"] < 1.1 * error


def test_the_judge_finds_a_worst_member_that_is_no_corner():
    """The reduced family's gain is off by p·(1 − p)/10, as a share of 1."""
    one = StateSpace(-1, 1, 1)
    full = Family(one, {"B_p": 0}, {"p": (0, 1)})
    found = mor_cli.check(full, Family(StateSpace(-np.eye(2), [1, 0], [1, 0.1]), {
        "B_p": [0, 1], "C_p": [0, -0.1]}, {"p": (0, 1)})).report["family"]  # fmt: skip
    assert found["error"] == pytest.approx(0.025, rel=1e-3) and found["at"]["p"] == pytest.approx(0.5, abs=0.02)


def test_a_member_that_only_the_reduced_family_destabilizes_fails():
    full = Family(StateSpace(-1, 1, 1), {"A_p": -1}, {"p": (0, 1)})
    spoiled = Family(StateSpace(-np.eye(2), [1, 1e-9], [1, 1e-9]), {"A_p": np.diag([-1, 1.05])}, {"p": (0, 1)})
    result = mor_cli.check(full, spoiled, max_error=0.1)
    assert not result and result.report["stable"] is False and result.report["family"]["at"]["p"] > 0.95


def test_a_flow_is_stable_for_every_speed(mor):
    scipy.io.savemat("flow.mat", flow(225))
    report = mor("reduce", "flow.mat", "--param", "speed=0:1", "--order", 12, "--json", "--plot", "error.png").report
    assert report["family"]["stability"] == "theorem" and report["family"]["error"] < 0.05
    assert Path("error.png").stat().st_size > 10_000


def test_a_pole_at_zero_moves_the_lowest_frequency():
    result = mor_cli.reduce(rod(30, h=(0, 10)), 8)
    assert "pole at zero" in str(result.report["notes"])
    model = result.model.at(h=0.1)
    assert (model.C @ np.linalg.solve(-model.A, model.B)).item() == pytest.approx(29 / 30 + 10, rel=1e-3)


def test_a_sweep_keeps_unstable_poles_and_says_what_leaving_a_member_out_costs():
    def model(p):
        return StateSpace(np.diag([p, -1, -30, -31]), [1e-6, 1 + p * p, 1e-3, 1e-3], np.ones(4))

    result = mor_cli.reduce(Family.sweep("p", [1, 2, 3], [model(p) for p in (1, 2, 3)]), 2)
    for p in (1, 2, 3):
        assert np.linalg.eigvals(result.model.at(p=p).A).max() == pytest.approx(p)
    assert "add members" in str(result.report["warnings"])
    first, inner, _ = result.report["family"]["members"]
    assert first["left_out"] is None and inner["error"] < 1e-4
    assert inner["left_out"] == pytest.approx(6 / 5 - 1, rel=1e-3) == inner["full_left_out"]


@pytest.mark.parametrize("sides, outputs", [(1, 1), (2, 1), (2, 3)])
def test_the_gradient_of_the_tuning(sides, outputs):
    random = np.random.default_rng(0)
    shapes = ((3, 6, 6), (5, 3), (5, 6, 2), (1, 3, 6), (1, 3, 2))
    pencils = Pencils(*(random.standard_normal(shape) for shape in shapes))
    pencils = pencils._replace(weights=pencils.weights + 1j * random.standard_normal((5, 3)))
    error = _WorstError(pencils, pencils.response(), random.random((5, outputs, 2)), random.random((4, 2)), outputs > 1)
    turn, move = random.standard_normal((2, sides, 4, 2))
    slope = (error(turn + 1e-6 * move)[0] - error(turn - 1e-6 * move)[0]) / 2e-6
    assert np.sum(error(turn)[1] * move) == pytest.approx(slope, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["affine family", "sweep"])
@pytest.mark.parametrize("seed", range(6))
def test_no_fresh_member_is_worse_than_reported(family, seed):
    trial = run_trial(seed, family=family)
    assert trial.verdict == "right", trial.detail


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), [("affine family", 1780), ("sweep", 1979)])
def test_a_ridge_at_the_edge_of_the_band_and_one_basis_without_dissipation(family, seed):
    trial = run_trial(seed, family=family)
    assert trial.verdict == "right", trial.detail


def test_members_with_a_resonance_on_the_edge_are_located():
    def poles(coordinates):
        return np.array([-5, -0.01 + 0.5j, -0.01 + 1j * np.hypot(1 + coordinates[0], 2 * coordinates[1])])

    members = list(map(tuple, np.random.default_rng(0).random((60, 2))))
    found = crossings(poles, members, 2.0)
    moved = [each.settle(tuple(0.99 * np.array(each.coordinates))) for each in found]
    assert len(found) > 8
    assert [
        poles(coordinates)[2].imag for coordinates in (*moved, *(each.coordinates for each in found))
    ] == pytest.approx([2.0] * 2 * len(found), rel=1e-3)
    assert not crossings(poles, members, 4.0)


def test_a_circuit_keeps_its_series_resistance_at_infinite_frequency(mor):
    cards = "".join(f"R{k} n{k} n{k + 1} 3\nC{k} n{k + 1} 0 {{c}}\nG{k} n{k + 1} 0 n{k + 1} 0 1m\n" for k in range(12))
    Path("rc.cir").write_text(f".subckt rc n0 params: c=1p\n{cards}.ends\n")
    report = mor("reduce", "rc.cir", "--param", "c=0.5p:2p", "--order", 5, "-o", "small.cir", "--json").report
    limit = 1.1 * report["family"]["error"]
    assert limit < 1e-2 and report["claims"]["passive"] == "theorem"
    assert mor("check", "rc.cir", "small.cir", "--at", "c=0.7p", "--max-rel-error", limit).code == 0


def test_the_judge_looks_beyond_the_poles_of_the_model():
    full = Family(StateSpace(-1, 1, 1, 0.5), {"A_p": -1}, {"p": (0, 1)})
    imitation = Family(StateSpace(np.diag([-1, -1e7]), [1, 1e7], [1, 0.5]), {"A_p": np.diag([-1, 0])}, {"p": (0, 1)})
    assert mor_cli.check(full, imitation).report["family"]["error"] == pytest.approx(0.5, rel=1e-3)


def test_the_judge_finds_a_narrow_spot_on_an_edge():
    """The result has a further lag, which counts only with a, b and c at their tops and p near 1."""
    names = ("a", "b", "c", "p")
    ranges = dict.fromkeys(names[:3], (1e-8, 1)) | {"p": (1e-4, 1e4)}
    chain = {f"A_{name}": np.diag(np.eye(4)[k], -1)[:5, :5] for k, name in enumerate(names)}
    chain["A_p"] = chain["A_p"] - np.diag([0, 0, 0, 1, 1])
    lags = StateSpace(-np.eye(5), np.eye(5, 1), [1, 0, 0, 0, 0.1])
    full = Family(StateSpace(-1, 1, 1), {f"B_{name}": 0 for name in names}, ranges)
    found = mor_cli.check(full, Family(lags, chain, ranges)).report["family"]
    assert found["error"] == pytest.approx(0.1 / 4, rel=0.01)  # 0.1·a·b·c·p/(1 + p)²


def test_the_judge_looks_closely_above_zero():
    """The result's gain is off by 0.1·p/(1 + p)², which peaks at a thousandth of the range."""
    ranges = {"p": (0, 1000)}
    term = np.array([[0, 0, 0], [0, -1, 0], [0, 1, -1]])
    reduced = Family(StateSpace(-np.eye(3), [1, 1, 0], [1, 0, 0.1]), {"A_p": term}, ranges)
    found = mor_cli.check(Family(StateSpace(-1, 1, 1), {"B_p": 0}, ranges), reduced).report["family"]
    assert found["error"] == pytest.approx(0.025, rel=0.01)
    assert reduced.middle == [500]


def test_an_unstable_model_excuses_no_further_unstable_pole():
    def family(poles):
        members = [StateSpace(np.diag([1.0, pole]), [1, 1e-3], [1, 1e-3]) for pole in poles]
        return Family.sweep("p", [0, 1, 2], members)

    assert not mor_cli.check(family([-1, -1, -1]), family([-1, 0.2, -1])).passed
    shifted = mor_cli.check(family([-1, -1, 1]), family([-1, -0.9, 1]))
    assert shifted.passed and any("crosses the boundary" in text for text in shifted.report["warnings"])


def test_a_circuit_stays_passive_by_its_signs(mor):
    cells = [
        f"R{k} n{k} m{k} {0.01 * (1 + k % 3)}\nL{k} m{k} n{k + 1} {1 + k % 5}n\nC{k} n{k + 1} 0 {{{1 + k % 4}*c}}"
        for k in range(40)
    ]
    cards = ["* line", ".subckt line n0 params: c=1p", "C99 n0 0 1p", *cells, "R99 n40 0 50", ".ends", ""]
    Path("line.cir").write_text("\n".join(cards))
    options = ["--param", "c=1e-12:4e-12", "--band", "1MHz:300MHz", "--order", 20, "-o", "small.mat", "--json"]
    claims = mor("reduce", "line.cir", *options).report["claims"]
    assert claims["stable"] == claims["passive"] == "theorem"
    small = stored("small.mat")
    for c in (1e-12, 4e-12):
        matrices = member(small, {"c": c})
        assert np.linalg.eigvalsh(matrices["E"]).min() > 0 > np.linalg.eigvalsh(matrices["A"] + matrices["A"].T).max()
        assert matrices["B"] == pytest.approx(matrices["C"].T)


@pytest.mark.parametrize("cells", [3, 60])
def test_a_gain_that_grows_needs_a_band(cells, mor):
    cards = [f"L{k} n{k} n{k + 1} 1n\nC{k} n{k + 1} 0 {{c}}\nR{k} n{k + 1} 0 1k" for k in range(cells)]
    Path("lead.cir").write_text("\n".join(["* lead", ".subckt lead n0 params: c=1p", *cards, ".ends", ""]))
    assert mor("reduce", "lead.cir", "--param", "c=1e-12:4e-12", "--order", 4).refuses(3, "grows with", "--band")


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_advice_on_outputs_does_not_depend_on_units(unit):
    def warnings(C):
        model = StateSpace(-np.diag([1.0, 2, 300]), [1, 1, 300], unit * np.array(C))
        return " ".join(mor_cli.reduce(Family(model, {"A_p": -np.eye(3)}, {"p": (1, 2)}), 1).report["warnings"])

    assert "--per-output" not in warnings([[1, 1, 0]])
    assert "output 2 is off" in warnings([[1, 1, 0], [0, 0, 1e-4]])
