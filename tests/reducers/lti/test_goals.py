"""Properties of the goals and of the methods beyond the Hankel values, on seeded models of every kind."""

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import mor_cli
from mor_cli import InputError, ReductionError, StateSpace
from mor_cli.models.realization import Realization
from mor_cli.models.samples import generate
from mor_cli.models.samples.solid import steel_bar
from mor_cli.options.methods import METHODS
from tests.generators import extended, oscillators, stable_model
from tests.references import difference, error_at, explicit, gramians, response, swept_error

KINDS = [{"inputs": 1, "outputs": 1}, {"inputs": 3, "outputs": 2, "discrete": True}, {"real": False}, {"with_e": True}]
every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def grid(model, low=1e-2, high=1e3):
    frequencies = np.geomspace(low, min(high, np.pi / model.dt if model.dt else high), 400)
    return frequencies if model.is_real else np.append(-frequencies, frequencies)


def lag(model):
    return StateSpace(0.8, 0.2, 1, 0.1, dt=model.dt) if model.dt else StateSpace(-2, 2, 1, 0.1)


def passive_model(seed, feedthrough, ports=2, discrete=False):
    """Port-Hamiltonian, and so passive by construction."""
    random = np.random.default_rng(seed)
    J, R, B = random.standard_normal((10, 10)), random.standard_normal((10, 10)), random.standard_normal((10, ports))
    system = Realization(2 * (J - J.T) - 0.05 * R @ R.T, B, B.T, np.diag(feedthrough * np.ones(ports)))
    return StateSpace(*system.to_discrete(), dt=0.1) if discrete else StateSpace(*system)


@every_kind
@pytest.mark.parametrize("method", ["bt", "bspa", "hinf"])
def test_the_weighted_error_in_a_band_matches_a_sweep(kind, method):
    model = stable_model(0, **kind)
    goal = {"band": (1, 6), "input_weight": lag(model), "output_weight": np.diag(np.arange(1.0, model.outputs + 1))}
    result = mor_cli.reduce(model, 3, method=method, **goal)
    objective = result.report["objective"]
    errors = [
        la.norm(goal["output_weight"] @ (response(model, w) - response(result.model, w)) * response(lag(model), w), 2)
        for w in grid(model, 1, 6)
    ]
    assert max(errors) == pytest.approx(objective["error"], rel=2e-3)
    assert objective["error"] <= objective["plain_bt_error"] * (1 + 1e-9)
    assert result.report["stable"]
    assert mor_cli.check(model, result.model, **goal).report["objective"]["error"] == pytest.approx(objective["error"])


@every_kind
def test_the_whole_axis_and_a_long_horizon_give_the_hankel_values(kind):
    model = stable_model(1, **kind)
    for goal in ({"band": (0, np.inf)}, {"horizon": 300.0}):
        report = mor_cli.reduce(model, 3, **goal).report
        assert_allclose(report["characteristic_values"], report["hsv"], rtol=1e-6)


def test_the_horizon_error_matches_quadrature():
    model = stable_model(2)
    result = mor_cli.reduce(model, 2, horizon=0.7)
    error = difference(model, result.model)
    energy = quad(lambda t: la.norm(error.C @ la.expm(error.A * t) @ error.B) ** 2, 0, 0.7)[0]
    assert result.report["objective"]["error"] == pytest.approx(np.sqrt(energy), rel=1e-7)


def test_a_target_applies_to_the_objective():
    model = oscillators(15)
    report = mor_cli.reduce(model, max_error=0.05, band=(0, 10)).report
    assert report["objective"]["error"] <= 0.05 < report["errors"]["hinf"]
    assert mor_cli.reduce(model, report["reduced_order"] - 1, band=(0, 10)).report["objective"]["error"] > 0.05


@pytest.mark.parametrize("kind", [*KINDS[::2], {"discrete": True}, {"inputs": 1, "outputs": 3}], ids=str)
def test_the_relative_error_is_within_its_product_bound(kind):
    model = stable_model(3, **kind)
    result = mor_cli.reduce(model, rtol=0.2, method="bst")
    objective = result.report["objective"]
    errors = []
    for w in grid(model):
        G, inverse = response(model, w), la.pinv(response(model, w))
        errors.append(
            la.norm(
                inverse @ (G - response(result.model, w))
                if G.shape[0] == G.shape[1]
                else (G - response(result.model, w)) @ inverse,
                2,
            )
        )
    assert max(errors) <= objective["error"] * (1 + 1e-6) + 1e-12
    assert objective["error"] <= objective["bound"] <= 0.2
    assert mor_cli.check(model, result.model, max_pointwise_error=0.2).passed


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("feedthrough", [0.0, 0.1, np.array([0.0, 1.0])], ids=str)
def test_passive_models_stay_passive(feedthrough, discrete):
    model = passive_model(0, feedthrough, discrete=discrete)
    for order in (8, 9):
        result = mor_cli.reduce(model, order, method="prbt")
        values = (response(result.model, w) for w in grid(model))
        assert min(la.eigvalsh(G + G.conj().T)[0] for G in values) > -1e-11
        assert result.report["passive"]


def test_a_model_that_is_not_passive_is_told_where():
    """Re 1/(s + 1)² is least at √3 rad/s, where it is −1/8."""
    model = StateSpace([[-1, 1], [0, -1]], [0, 1], [1, 0])
    with pytest.raises(ReductionError, match=r"-0\.125 at 1\.7320\d* rad/s"):
        mor_cli.reduce(model, 1, method="prbt")
    assert mor_cli.analyze(model).info().report["passive"] is False


@pytest.mark.parametrize(("residue", "passive"), [(1.0, True), (-1.0, False)])
def test_a_pole_on_the_axis_needs_a_positive_residue(residue, passive):
    assert mor_cli.analyze(StateSpace(np.diag([0.0, -1]), [1, 1], [residue, 1])).info().report["passive"] is passive


def test_a_narrow_violation_of_passivity_is_found():
    narrow = StateSpace([[0, 1], [-49, -1e-6]], [0, 1], [0, -1.001e-6], 1.0)
    assert not mor_cli.check(narrow, narrow, require_passive=True).passed


@every_kind
def test_the_gain_stays_within_its_limit(kind):
    model = stable_model(4, **kind)
    limit = 1.001 * mor_cli.analyze(model).info().report["hinf_norm"]
    result = mor_cli.reduce(model, 3, method="brbt", gain_limit=limit)
    assert max(la.norm(response(result.model, w), 2) for w in grid(model)) <= limit
    assert swept_error(model, result.model) <= result.report["error_bound"]
    with pytest.raises(ReductionError, match="above the gain limit"):
        mor_cli.reduce(model, 3, method="brbt", gain_limit=0.99 * limit)


@pytest.mark.parametrize("discrete", [False, True])
def test_coprime_factors_reduce_a_model_with_no_stable_part(discrete):
    stable = stable_model(5, 6, discrete=discrete)
    model = StateSpace(la.inv(stable.A) if discrete else -stable.A, stable.B, stable.C, dt=stable.dt)
    with pytest.raises(ReductionError, match="--method ncf"):
        mor_cli.reduce(model, 4)
    result = mor_cli.reduce(model, 4, method="ncf")
    objective = result.report["objective"]
    assert (result.model.order, result.report["errors"]["hinf"]) == (4, None)
    gap = mor_cli.check(model, result.model, max_gap=1).report["checks"][0]["value"]
    assert gap <= objective["error"] * (1 + 1e-9) <= objective["bound"] * (1 + 1e-9)


def test_the_gap_in_closed_form():
    """k/(s − 1) and k/(s + 1) are 2k/(1 + k²) apart for k > 1, and as far apart as can be for k < 1."""
    for gain, gap in ((100.0, 200 / 10001), (0.5, 1.0)):
        checked = mor_cli.check(StateSpace(1, 1, gain), StateSpace(-1, 1, gain), max_gap=0.1)
        assert (checked.passed, checked.report["checks"][0]["value"]) == (gap < 0.1, pytest.approx(gap))


@every_kind
def test_hinf_is_no_worse_than_its_starts_and_repeats_itself(kind):
    analysis = mor_cli.analyze(model := stable_model(6, **kind))
    rows = analysis.compare(3, "bt,hankel,hinf").report["results"]
    result = analysis.reduce(3, method="hinf")
    assert result.report["errors"] == rows[2]["errors"]
    assert swept_error(model, result.model) <= rows[2]["errors"]["hinf"] * (1 + 1e-7)
    assert rows[2]["errors"]["hinf"] < min(row["errors"]["hinf"] for row in rows[:2])


@every_kind
def test_h2_is_a_local_optimum(kind):
    model = stable_model(7, **kind)
    result, random = mor_cli.reduce(model, 4, method="h2"), np.random.default_rng(0)

    def h2_error(reduced):
        error = difference(model, reduced)
        return np.sqrt(np.trace(error.C @ gramians(error)[0] @ error.C.conj().T).real)

    small, objective = result.model, result.report["objective"]
    assert h2_error(small) == pytest.approx(objective["error"], rel=1e-8)
    for _ in range(10):
        A, B, C = (matrix + 1e-4 * random.standard_normal(matrix.shape) for matrix in (small.A, small.B, small.C))
        assert h2_error(StateSpace(A, B, C, small.D, dt=model.dt)) > objective["error"]


@every_kind
def test_modal_keeps_its_poles_and_the_dc_gain(kind):
    model = stable_model(8, **kind)
    small = mor_cli.reduce(model, 4, method="modal").model
    poles = la.eigvals(explicit(model)[0])
    assert np.abs(la.eigvals(small.A)[:, None] - poles).min(axis=1).max() < 1e-10
    assert_allclose(response(small, 0), response(model, 0), rtol=1e-9)


def test_a_band_alone_picks_its_modes():
    report = mor_cli.reduce(oscillators(12), method="modal", band=(5, 30)).report
    assert [mode["frequency"] for mode in report["modes"]] == pytest.approx([10, 19, 28], rel=1e-4)
    assert [mode["damping_ratio"] for mode in report["modes"]] == pytest.approx([0.01] * 3, rel=1e-4)


@pytest.mark.parametrize("method", ["hinf", "h2", "modal"])
def test_unstable_and_improper_parts_are_kept(method):
    model = extended(stable_model(9), 9, poles=[[0.5]], chains=(2,))
    result = mor_cli.reduce(model, 7, method=method)
    assert (result.report["unstable_order"], result.report["algebraic_order"]) == (1, 2)
    assert error_at(model, result.model, 1.0) <= result.report["errors"]["hinf"] * (1 + 1e-7)


@pytest.mark.parametrize("method", ["bt", "modal"])
@pytest.mark.parametrize(
    ("cells", "clamped"),
    [
        ((6, 1, 1), True),
        ((6, 1, 1), False),
        ((24, 3, 2), True),
        pytest.param((24, 3, 2), False, marks=pytest.mark.slow),
    ],
)
def test_a_structure_comes_back_as_mass_damping_and_stiffness(cells, clamped, method, mor):
    model = steel_bar(cells, clamped)
    mor_cli.save(model, "bar.mat")
    options = ["--second-order", "--method", method, "-o", "small.npz", "--save-projection", "basis.npz", "--json"]
    report = mor("reduce", "bar.mat", "--order", 24, *options).report
    with np.load("small.npz") as small, np.load("basis.npz") as basis:
        assert set(small) >= {"M", "damping", "K", "B", "Cp"} and "A" not in small
        for matrix in (small["M"], small["damping"], small["K"]):
            assert_array_equal(matrix, matrix.T)
            assert la.eigvalsh(matrix)[0] > -1e-9 * la.norm(matrix) * (not clamped)
        assert_allclose(model.C[:, : model.order // 2] @ basis["V"], small["Cp"], atol=1e-9 * abs(small["Cp"]).max())
    assert error_at(model, mor_cli.load("small.npz"), 900.0) <= report["errors"]["hinf"] * 1.01
    assert mor("check", "bar.mat", "small.npz", "--max-error", 1.05 * report["errors"]["hinf"]).code == 0


@pytest.mark.parametrize(
    "options", [{"band": (0, 5e3)}, {"method": "hinf"}, {"method": "h2"}, {"method": "bst"}, {"method": "ncf"}], ids=str
)
def test_large_models_go_through_their_surrogate(options):
    model = steel_bar((24, 3, 2))
    result = mor_cli.reduce(model, 10, **options)
    assert result.report["solver"] == "sparse"
    assert error_at(model, result.model, 2000.0) <= result.report["errors"]["hinf"] * 1.01


def test_a_large_passive_circuit():
    model = generate("ladder", 1200)
    assert mor_cli.check(model, mor_cli.reduce(model, 12, method="prbt").model, require_passive=True).passed


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"method": "hankel", "band": (0, 1)}, InputError, "does not apply to hankel"),
        ({"horizon": 1, "band": (0, 1)}, InputError, "does not combine"),
        ({"feedback": "positive"}, InputError, "--plant"),
        ({"gain_limit": 2}, InputError, "brbt"),
        ({"input_weight": np.eye(3)}, InputError, "needs 2"),
        ({"input_weight": StateSpace(0.5, 1, 1, dt=1)}, InputError, "sample time"),
        ({"input_weight": StateSpace(0, 1, 1)}, ReductionError, "must be stable"),
        ({"plant": StateSpace(np.eye(2), 1e-9 * np.eye(2), np.eye(2))}, ReductionError, "does not stabilize"),
        ({"second_order": True}, InputError, "given as M and K"),
    ],
)
def test_combinations_that_make_no_sense(options, error, cause):
    with pytest.raises(error, match=cause):
        mor_cli.reduce(stable_model(0), 2, **options)


def test_compare_takes_all_methods_that_apply(mor):
    mor("sample", "ladder", "--size", 16)
    report = mor("compare", "ladder.mat", "--order", 6, "--method", "all", "--json").report
    assert [row["method"] for row in report["results"]] == [
        name for name in METHODS if name not in ("brbt", "periodic-bt", "craig-bampton")
    ]
    assert "brbt was left out" in " ".join(report["warnings"])


def test_a_batch_runs_again_when_a_weight_changes(mor, model_file):
    counts = []
    for pole in (-1, -1, -2):
        if pole != -1 or not counts:
            mor_cli.save(StateSpace(pole, 1, 1), "weight.mat")
        ran = mor("batch", model_file, "--order", 3, "--input-weight", "weight.mat", "--out-dir", "out", "--json")
        counts.append(ran.report["counts"]["done"])
    assert counts == [1, 0, 1]
