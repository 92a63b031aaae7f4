"""The methods for a goal against Octave's control package, pyMOR and SciPy."""

import re

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import mor_cli
from tests.references import response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cases(topic):
    return {name: case for name, case in topic.items() if isinstance(case, dict) and "values" in case}


def assert_values(report, case, rtol=1e-6):
    assert_allclose(report["characteristic_values"][: len(case["values"])], case["values"], rtol=rtol)


@pytest.mark.parametrize("topic", ["weighted", "band", "time_limited"])
@pytest.mark.slow
def test_goals_are_met_no_worse_than_by_the_peer_or_plain_truncation(topic, peers):
    references, load = peers
    for name, case in cases(references[topic]).items():
        goal = {key: load(case[key]) for key in ("input_weight", "output_weight") if key in case}
        goal |= {key: case[key] for key in ("band", "horizon") if key in case}
        result = mor_cli.reduce(load(case["model"]), case["order"], **goal)
        report, objective = result.report, result.report["objective"]
        assert_values(report, case)
        assert la.eigvals(result.model.A).real.max() < 0
        assert objective["plain_bt_error"] == pytest.approx(case["plain_bt_error"], rel=1e-4), name
        to_beat = min(case["plain_bt_error"], case["error"] if case["abscissa"] < 0 else np.inf)
        assert objective["error"] <= to_beat * (1 + 1e-5), name


@pytest.mark.parametrize("name", ["bst_minimum_phase", "bst_nonminimum_phase", "build_beta"])
def test_stochastic_truncation(name, peers):
    case, load = peers[0]["stochastic"][name], peers[1]
    result = mor_cli.reduce(load(case["model"]), case["order"], method="bst", regularization=case.get("beta"))
    objective, (A, B, C, D) = result.report["objective"], (getattr(result.model, role) for role in "ABCD")
    assert_values(result.report, case, 1e-4)
    assert [objective["error"], objective["plain_bt_error"]] == pytest.approx(
        [case["error"], case["plain_bt_error"]], rel=1e-4
    )
    if "bound" in case:
        assert objective["bound"] == pytest.approx(case["bound"], rel=1e-4)
        assert np.count_nonzero(la.eigvals(A - B @ la.solve(D, C)).real > 0) == case["rhp_zeros"]


def test_stochastic_truncation_is_right_or_refuses_where_slicot_is_wrong(peers):
    model = peers[1]("bst_cdplayer.mat")
    try:
        result = mor_cli.reduce(model, 30, method="bst")
    except mor_cli.ReductionError as refusal:
        assert re.search("lost its accuracy|cannot be trusted", str(refusal))
        return
    for w in np.geomspace(1, 1e6, 400):
        G = response(model, w)
        assert la.norm(la.solve(G, G - response(result.model, w)), 2) <= result.report["objective"]["bound"]


@pytest.mark.parametrize("name", ["ladder_feedthrough", "ladder_strictly_proper"])
@pytest.mark.slow
def test_ladders_stay_passive_at_every_order(name, peers):
    case = peers[0]["positive_real"][name]
    analysis = mor_cli.analyze(model := peers[1](case["model"]))
    report = analysis.reduce(8, method="prbt").report
    assert_values(report, case)
    assert report["errors"]["hinf"] == pytest.approx(case["error"], rel=1e-4)
    for order in range(1, 21):
        try:
            result = analysis.reduce(order, method="prbt")
        except mor_cli.ReductionError as refusal:
            assert order < 8 and "no better than a model of zero" in str(refusal)
        else:
            assert (result.model.order, result.report["passive"]) == (order, True)
            assert min(response(result.model, w).real.item() for w in np.geomspace(1e-3, 1e4, 150)) > 0
        plain = analysis.reduce(order).model
        verdict = mor_cli.check(model, plain, require_passive=True).report["checks"][-1]
        assert not (verdict["passed"] and order in case["plain_bt_not_passive_orders"])
        if not verdict["passed"]:
            assert response(plain, float(verdict["message"].split()[-2])).real < 0


def test_a_real_ladder_and_a_descriptor_circuit(collection):
    report = mor_cli.reduce(mor_cli.load(collection / "rlc200.mat"), 10, method="prbt").report
    assert (report["passive"], report["errors"]["hinf"]) == (True, pytest.approx(7.51e-5, rel=1e-3))


@pytest.mark.parametrize("name", ["build", "ladder_scattering"])
def test_bounded_real_truncation(name, peers):
    case = peers[0]["bounded_real"][name]
    model = peers[1](case["model"])
    result = mor_cli.reduce(model, case["order"], method="brbt", gain_limit=case["gamma"])
    assert_values(result.report, case)
    found = [result.report["errors"]["hinf"], result.report["error_bound"]]
    assert found == pytest.approx([case["error"], case["twice_tail"]], rel=1e-4)
    verdict = mor_cli.check(model, result.model, gain_limit=case["gamma"]).report["checks"][-1]
    assert (verdict["passed"], verdict["value"]) == (True, pytest.approx(case["reduced_peak_gain"], rel=1e-4))
    plain = mor_cli.reduce(model, case["plain_bt_exceeds_gamma_at"][-1]).model
    assert not mor_cli.check(model, plain, gain_limit=case["gamma"]).passed


@pytest.mark.parametrize("name", ["CDplayer", "lqg_unstable", "lqg_feedthrough"])
def test_coprime_factor_truncation(name, peers):
    case = peers[0]["lqg"][name]
    model = peers[1](case["model"])
    if case["unstable_poles"][1] and not case["unstable_poles"][0]:
        with pytest.raises(mor_cli.ReductionError, match="unstable, though the model is stable"):
            mor_cli.reduce(model, case["order"], method="ncf")
        row = mor_cli.analyze(model).compare(case["order"], "ncf").report["results"][0]
        assert row["objective"]["error"] == pytest.approx(case["error"], rel=1e-4)
        return
    result = mor_cli.reduce(model, case["order"], method="ncf")
    objective = result.report["objective"]
    assert_values(result.report, case)
    assert [objective["error"], objective["bound"]] == pytest.approx([case["error"], case["twice_tail"]], rel=1e-4)
    assert result.report["unstable_order"] == case["unstable_poles"][1]
    assert mor_cli.check(model, result.model, max_gap=objective["error"] * 1.0001).passed


@pytest.mark.parametrize("name", ["build", "disks"])
def test_controllers(name, peers):
    case, load = peers[0]["controller"][name], peers[1]
    controller, loop = load(case["controller"]), {"plant": load(case["plant"]), "feedback": "positive"}
    for found in cases(case).values():
        if min(found["loop_abscissa"], found["plain_bt_loop_abscissa"]) > 0:
            continue
        result = mor_cli.reduce(controller, found["order"], **loop)
        assert_values(result.report, found)
        assert result.report["objective"]["error"] <= found["error"] * (1 + 1e-5)
        checked = mor_cli.check(
            controller, result.model, max_error=result.report["errors"]["closed_loop"] * 1.001, **loop
        )
        assert checked.passed
        assert checked.report["objective"]["error"] <= found["error"] * 1.001


def test_a_loop_that_would_be_lost_names_the_nearest_order(peers):
    controller, loop = peers[1]("disks_controller.mat"), {"plant": peers[1]("disks_plant.mat"), "feedback": "positive"}
    with pytest.raises(mor_cli.ReductionError, match="nearest that does not is --order") as refusal:
        mor_cli.reduce(controller, 2, **loop)
    assert mor_cli.reduce(controller, int(str(refusal.value).split()[-1]), **loop).report["stable"]
    assert not mor_cli.check(controller, mor_cli.reduce(controller, 6).model, **loop).passed


@pytest.mark.parametrize("name", ["build", "CDplayer", "pde", "iss"])
def test_h2_reaches_the_best_known(name, peers):
    case = peers[0]["h2"][name]
    objective = mor_cli.reduce(peers[1](name), case["order"], method="h2").report["objective"]
    assert objective["plain_bt_error"] == pytest.approx(case["plain_bt_error"], rel=1e-6)
    assert objective["error"] <= case["best_known"] * (1 + 1e-7)


@pytest.mark.parametrize(
    ("name", "order", "to_beat"), [("build", 8, 4.7563e-4), ("CDplayer", 8, 18.489), ("iss", 10, 2.3383e-3)]
)
@pytest.mark.slow
def test_hinf_beats_a_plain_optimization(name, order, to_beat, collection):
    model = mor_cli.load(collection / f"{name}.mat")
    report = mor_cli.reduce(model, order, method="hinf").report
    assert report["error_lower_bound"] <= report["errors"]["hinf"] < to_beat


@pytest.mark.parametrize("name", ["build", "iss"])
def test_second_order_is_no_worse_than_the_best_balancing(name, peers):
    case = peers[0]["second_order"][name]
    best = min(entry["error"] for key, entry in case.items() if key.startswith("SOBT") and entry["abscissa"] < 0)
    report = mor_cli.reduce(peers[1](case["model"]), 2 * case["order"], second_order=True).report
    assert report["errors"]["hinf"] <= best * (1 + 1e-7)
