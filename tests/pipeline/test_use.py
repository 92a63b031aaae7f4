"""The error in each output, at DC and under load: as reported, as a goal and as a limit, against plain formulas."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy import sparse

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.base import with_labels
from mor_cli.models.ports import Ports
from mor_cli.reducers.lti.balancing import Balancing
from mor_cli.reducers.lti.energy_projection import energy_projection
from mor_cli.response.parts import Boundary
from mor_cli.response.splitting import split_dense
from mor_cli.tolerances import KEPT_PART_ACCURACY
from tests.generators import canonical_periodic, oscillators, sparse_model, stable_model
from tests.references import cyclic_lift, response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GRID = np.append(0, np.geomspace(1e-3, 1e3, 1500))


def swept(model, grid=GRID):
    return np.array([response(model, frequency) for frequency in grid])


def peak(values):
    return np.linalg.norm(values, 2, axis=(1, 2)).max()


def shares(full, reduced):
    return np.linalg.norm(full - reduced, axis=2).max(axis=0) / np.linalg.norm(full, axis=2).max(axis=0)


def waves(Z, ohms):
    unit = ohms * np.eye(Z.shape[1])
    return (Z - unit) @ np.linalg.inv(Z + unit)


def mixed_units(seed, order=14):
    """Three outputs, in units a million apart, that see different modes."""
    random = np.random.default_rng(seed)
    C = random.standard_normal((3, order)) * (np.arange(order) % 3 == np.arange(3)[:, None])
    A, B = -np.diag(np.geomspace(0.05, 20, order)), random.standard_normal((order, 2))
    return StateSpace(A, B, C * [[1e6], [1], [1e-6]], output_names=("pressure", "flow", "strain"))


def ladder(nodes=12, leak=1e-4, storage=np.asarray):
    """The impedance of a lossy line between its two ends, which peaks at DC."""
    branches = np.diff(np.eye(nodes), axis=0)
    A = np.block([[-leak * np.eye(nodes), branches.T], [-branches, -1.5 * np.eye(nodes - 1)]])
    ports, E = np.eye(len(A))[:, [0, nodes - 1]], np.diag(np.linspace(0.5, 2, len(A)))
    labels = Ports(("impedance",) * 2, is_passive=True)
    return with_labels(StateSpace(storage(A), ports, ports.T, E=storage(E)), ports=labels)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, {"discrete": True}, {"with_e": True}])
def test_each_output_is_reported_against_its_own_peak(seed, options):
    model = stable_model(seed, 10, 2, 3, **options)
    result, grid = mor_cli.reduce(model, 4), np.linspace(0, np.pi / abs(model.dt), 1500) if model.dt else GRID
    expected = shares(swept(model, grid), swept(result.model, grid))
    assert_allclose(result.report["errors"]["by_output"], expected, rtol=5e-3)
    assert_allclose(mor_cli.check(model, result.model).report["errors"]["by_output"], expected, rtol=5e-3)


def test_each_output_of_a_periodic_model():
    model = canonical_periodic(0, [5, 5, 5])
    result, grid = mor_cli.reduce(model, 2), np.linspace(0, np.pi, 400)
    full, reduced = (swept(cyclic_lift(each), grid) for each in (model, result.model))
    expected = [peak((full - reduced)[:, k::2]) / peak(full[:, k::2]) for k in range(2)]
    assert_allclose(result.report["errors"]["by_output"], expected, rtol=1e-2)


def test_an_output_that_is_zero_has_no_share_and_one_that_is_only_an_integrator_no_error():
    A, turn = np.diag([-1.0, -3, -9, 0]), np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    C = np.array([[1.0, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 1]])
    report = mor_cli.reduce(
        StateSpace(turn @ A @ turn.T, turn @ np.ones((4, 1)), C @ turn.T), 2, per_output=True
    ).report
    assert report["errors"]["by_output"][1:] == [None, pytest.approx(0, abs=KEPT_PART_ACCURACY)]


def test_a_small_output_is_named_and_mended_and_gated(mor):
    mor_cli.save(mixed_units(0), "m.mat")
    plain = mor("reduce", "m.mat", "--order", 7, "-o", "plain.mat")
    assert ("Worst output  flow" in plain.out, "output flow is off" in plain.err) == (True, True)
    assert "--per-output" in plain.err
    assert mor("reduce", "m.mat", "--max-error", 0.02, "--per-output", "-o", "even.mat").code == 0
    assert [mor("check", "m.mat", each, "--max-output-error", 0.02).code for each in ("plain.mat", "even.mat")] == [
        1,
        0,
    ]


@pytest.mark.parametrize("method", ["bt", "bspa", "hankel", "hinf", "modal"])
def test_per_output_does_not_depend_on_the_units(method):
    model = mixed_units(1)
    result = mor_cli.reduce(model, 9, method=method, per_output=True)
    true = shares(swept(model), swept(result.model)).max()
    assert result.report["objective"]["error"] == pytest.approx(true, rel=1e-2)
    alike = StateSpace(model.A, model.B, model.C * [[1e-6], [1], [1e6]])
    assert mor_cli.reduce(alike, 9, method=method, per_output=True).report["objective"]["error"] == pytest.approx(
        true, rel=0.05
    )
    assert result.model.output_names == model.output_names


def test_per_output_by_the_sparse_solver():
    plain = sparse_model()
    model = StateSpace(plain.A, plain.B, plain.C * np.geomspace(1, 1e-9, plain.outputs)[:, None])
    errors = [
        mor_cli.reduce(model, 6, per_output=True, solver=solver).report["errors"]["by_output"]
        for solver in ("dense", "sparse")
    ]
    assert_allclose(*errors, rtol=0.05)


@pytest.mark.parametrize("goal", [{}, {"band": (0.5, 3)}, {"relative": True}, {"per_output": True}, {"horizon": 2.0}])
@pytest.mark.parametrize("discrete", [False, True])
def test_exact_dc_with_other_goals(goal, discrete):
    model = stable_model(3, 12, discrete=discrete)
    for order in (5, 8):
        reduced = mor_cli.reduce(model, order, exact_dc=True, **goal).model
        assert reduced.is_real
        assert_allclose(response(reduced, 0), response(model, 0), atol=1e-10)


@pytest.mark.parametrize("method", ["hankel", "hinf", "modal", "bst", "prbt"])
def test_exact_dc_by_other_methods(method):
    model = ladder(leak=0.1)
    result = mor_cli.reduce(model, 4, method=method, exact_dc=True)
    assert_allclose(response(result.model, 0), response(model, 0), rtol=1e-9)
    assert peak(swept(model) - swept(result.model)) <= (result.report["error_bound"] or np.inf)


@pytest.mark.parametrize("options", [{}, {"band": (0, 0.5), "method": "modal"}])
def test_a_structure_keeps_its_static_deflection_and_its_form(options):
    K = sparse.diags_array([-1.0, 2, -1], offsets=(-1, 0, 1), shape=(30, 30)).toarray()
    outputs = np.eye(30)[[4, 25]] * [[1e3], [1e-3]]
    scipy.io.savemat("s.mat", {"M": np.eye(30), "K": K, "damping": 0.05 * K, "B": np.eye(30, 1, -9), "Cp": outputs})
    model = mor_cli.load("s.mat")
    result = mor_cli.reduce(model, 8, second_order=True, exact_dc=True, per_output=True, **options)
    assert result.model.stores_second_order
    assert_allclose(response(result.model, 0), outputs @ np.linalg.solve(K, np.eye(30, 1, -9)), rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"band": (0.1, 30)}, {"solver": "sparse"}])
def test_a_relative_error_over_six_decades_of_gain(options):
    poles = np.geomspace(1e-2, 1e2, 30)
    model = StateSpace(sparse.diags_array(-poles), np.ones((30, 1)), poles[None] ** -0.5, 1e-3)
    result, plain = mor_cli.reduce(model, 6, relative=True, **options), mor_cli.reduce(model, 6)
    grid = np.geomspace(*options.get("band", (1e-5, 1e7)), 800)
    true, without = (np.abs(swept(each.model, grid) / swept(model, grid) - 1).max() for each in (result, plain))
    assert result.report["objective"]["error"] == pytest.approx(true, rel=2e-2)
    assert true < without / 3


def test_a_relative_error_finds_the_notches_between_resonances():
    model = oscillators(12)
    result, grid = mor_cli.reduce(model, 12, relative=True, regularization=1e-3), np.geomspace(1e-2, 1e3, 6000)
    full, reduced = swept(model, grid), swept(result.model, grid)
    checked = mor_cli.check(model, result.model, max_pointwise_error=10, regularization=1e-3).report["checks"][-1]
    assert result.report["objective"]["error"] == pytest.approx(checked["value"], rel=2e-2)
    gaps, gains = (np.linalg.norm(each, 2, axis=(1, 2)) for each in (full - reduced, full))
    assert (gaps / np.hypot(gains, 1e-3)).max() <= 1.01 * result.report["objective"]["error"]


def test_the_usual_loads_are_reported_and_warned_of():
    model = ladder()
    result = mor_cli.reduce(model, 3)
    expected = [peak(waves(swept(model), ohms) - waves(swept(result.model), ohms)) for ohms in (1, 50, 1e4)]
    assert [each["ohms"] for each in result.report["errors"]["loaded"]] == [1, 50, 1e4]
    assert_allclose([each["error"] for each in result.report["errors"]["loaded"]], expected, rtol=2e-2)
    assert any("--load 1" in warning for warning in result.report["warnings"])


@pytest.mark.parametrize(
    "options",
    [
        {"load": 2},
        {"load": "0.1,2,1k", "exact_dc": True},
        {"load": 2, "method": "hankel"},
        {"load": (1, 20), "band": (0, 0.5)},
        {"load": 2, "solver": "sparse", "exact_dc": True},
        {"load": 2, "solver": "sparse", "exact_dc": True, "band": (0.2, 0.6)},
    ],
    ids=str,
)
def test_a_load_is_a_goal_and_the_result_keeps_its_ports(options):
    model = ladder(storage=sparse.csc_array)
    result = mor_cli.reduce(model, 8, **options)
    grid = np.linspace(*options["band"], 900) if "band" in options else np.append(GRID, 1e7)
    full, reduced = swept(model, grid), swept(result.model, grid)
    loaded = {each["ohms"]: each["error"] for each in result.report["errors"]["loaded"]}
    true = [peak(waves(full, ohms) - waves(reduced, ohms)) for ohms in loaded]
    assert_allclose(list(loaded.values()), true, rtol=3e-2, atol=1e-9)
    assert result.report["objective"]["error"] == pytest.approx(max(true), rel=3e-2, abs=1e-9)
    assert (result.model.ports.kind, result.report["passive"], result.model.is_real) == ("impedance", True, True)
    assert np.linalg.eigvalsh(reduced + reduced.conj().transpose(0, 2, 1)).min() > -1e-8
    if options.get("exact_dc"):
        assert_allclose(response(result.model, 0), response(model, 0), rtol=1e-7)
    shared = {name: options[name] for name in ("load", "band") if name in options}
    passes = [mor_cli.check(model, result.model, max_loaded_error=k * max(true), **shared).passed for k in (1.1, 0.9)]
    assert passes == [True, False]


def test_max_error_applies_to_the_load():
    model = ladder()
    result = mor_cli.reduce(model, max_error=1e-3, load=1)
    assert 1e-5 < peak(waves(swept(model), 1) - waves(swept(result.model), 1)) <= 1e-3


def test_a_result_that_a_load_makes_unstable_fails():
    """−2/(s + 1) across 1 Ω has the pole +1."""
    ports = Ports.alike("impedance", (1, 1))
    full, active = (with_labels(StateSpace(-1, 1, gain), ports=ports) for gain in (2, -2))
    report = mor_cli.check(full, active).report
    assert [each["error"] is None for each in report["errors"]["loaded"]] == [True, False, False]
    assert not mor_cli.check(full, active, load=1, max_loaded_error=1e9).passed


def test_compare_and_explore_take_the_goals(mor):
    mor_cli.save(ladder(), "m.mat")
    rows = mor("compare", "m.mat", "--order", 6, "--load", 2, "--exact-dc", "--json").report["results"]
    assert [(row["method"], row["objective"]["kind"]) for row in rows] == [
        (m, "loaded") for m in ("bt", "bspa", "hankel")
    ]
    assert mor("explore", "m.mat", "--per-output", "--relative", "--method", "bt").code == 0
    assert mor("reduce", "m.mat", "--order", 6, "--load", "1,50", "--plot", "p.png").code == 0


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (("--load", 50), "--port-kind"),
        (("--load", "fifty"), "list of ohms"),
        (("--load", 0), "above 0"),
        (("--relative", "--horizon", 1), "drop one"),
        (("--relative", "--method", "hankel"), "--method bt, bspa"),
        (("--regularization", 1), "add --relative"),
    ],
)
def test_goals_that_cannot_be_met_are_refused(mor, model_file, options, phrase):
    assert mor("reduce", model_file, "--order", 2, *options).refuses(2, phrase)


@pytest.mark.parametrize("speed", ["07", "15"])
def test_every_output_of_a_wind_turbine(collection, speed):
    report = mor_cli.reduce(mor_cli.load(collection / f"families/turbine/lin_{speed}.lin"), 20, per_output=True).report
    assert max(filter(None, report["errors"]["by_output"])) < 0.01


@pytest.mark.parametrize("holds_dc", [False, True])
@pytest.mark.parametrize("order", [2, 5])
def test_the_projection_with_the_stored_energy_is_passive_by_construction(order, holds_dc):
    model = ladder(20, 1e-2)
    parts = split_dense(model, Boundary())
    reduced = StateSpace(*energy_projection(parts, Balancing(parts), order, holds_dc))
    values = swept(reduced)
    assert np.linalg.eigvalsh(values + values.conj().transpose(0, 2, 1)).min() > -1e-12
    assert np.allclose(values[0], response(model, 0), rtol=1e-10) == holds_dc


@pytest.mark.parametrize("tolerance", [1.0, 0.1, 1e-3])
def test_a_passive_network_still_meets_a_bound(tolerance):
    model = ladder(20, 1e-2)
    result = mor_cli.reduce(model, tol=tolerance)
    assert peak(swept(model) - swept(result.model)) <= result.report["error_bound"] <= tolerance
