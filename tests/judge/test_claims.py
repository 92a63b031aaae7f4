"""Each claim rests on what the report says. Every stored fault has relatives in other sizes and units."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from scipy import signal, sparse

import mor_cli
from mor_cli import StateSpace, tolerances
from mor_cli.response.energy import stable_by_energy
from tests.generators import stable_model
from tests.references import error_at
from tests.trials.campaign.claims import rational
from tests.trials.campaign.judge import error_and_gain, peak_error
from tests.trials.campaign.trials import posed
from tests.trials.fields import plate_on_air

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FAULTS = Path(__file__).parents[1] / "inputs" / "claims"


def laplacian(*sides):
    """Of a grid that is held at its edges."""
    matrix = sparse.csc_array((1, 1))
    for side in sides:
        matrix = sparse.kronsum(matrix, sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)))
    return sparse.csc_array(matrix)


def with_pole(model, pole, residue):
    block = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]]) if pole.imag else np.array([[pole.real]])
    B, C = np.full((len(block), model.inputs), residue), np.ones((model.outputs, len(block)))
    E = None if model.E is None else la.block_diag(model.E, np.eye(len(block)))
    return StateSpace(la.block_diag(model.A, block), np.vstack([model.B, B]), np.hstack([model.C, C]), model.D, E)


def structure(**matrices):
    scipy.io.savemat("structure.mat", matrices)
    return "structure.mat"


def free_truss(seed, digits, length):
    """Seven masses in space, all joined by springs, with K rounded as a text export rounds it."""
    random = np.random.default_rng(seed)
    places, K = length * random.random((7, 3)), np.zeros((21, 21))
    for i, j in zip(*np.triu_indices(7, 1)):
        strain = np.kron(np.eye(7)[i] - np.eye(7)[j], places[i] - places[j])
        K += 1e6 * np.outer(strain, strain) / np.linalg.norm(places[i] - places[j]) ** 3
    K = np.array([[float(f"{entry:.{digits - 1}e}") for entry in row] for row in K])
    return {"K": K, "M": np.diag(np.repeat(random.uniform(0.5, 2, 7), 3))}


def test_the_bases_of_a_dense_reduction():
    report = mor_cli.reduce(stable_model(0), 3, band=(0.5, 2)).report
    wanted = {"errors.hinf": "solved", "objective.error": "solved", "stable": "solved", "passive": "unknown"}
    assert report["claims"].items() >= (wanted | {"objective.bound": "unknown"}).items()
    unverified = mor_cli.reduce(stable_model(0), 3, verify="none").report["claims"]
    assert (unverified["error_bound"], unverified["errors.hinf"]) == ("theorem", "unknown")


def test_an_iteration_is_not_counted_as_direct_solves(mor):
    membrane = FAULTS / "verified_by_surrogate" / "membrane.mat"
    report = mor("reduce", membrane, "--modal-damping", 0.02, "--order", 12, "--band", "0:40", "--json").report
    assert report["errors"]["direct_solves"] == 0
    assert (report["claims"]["errors.hinf"], report["claims"]["objective.error"]) == ("iterated", "iterated")


@pytest.mark.parametrize("method", ["bt", "hankel"])
@pytest.mark.parametrize("name", ["bound_raised/model.mat", "false_bound/filter.mat", 1, 2, 3])
def test_no_measurement_moves_a_guaranteed_bound(name, method):
    if isinstance(name, str):
        model = mor_cli.load(FAULTS / name)
    else:
        poles = -(10 ** np.random.default_rng(name).uniform(-1, 2, 6))
        model = StateSpace(*signal.zpk2ss(poles[1:] * (1 + np.geomspace(1e-2, 1e-9, 5)), poles, 1))
    before, after = (mor_cli.reduce(model, model.order - 1, method=method, verify=mode) for mode in ("none", "auto"))
    is_guaranteed = after.report["bound_kind"] == "guaranteed"
    assert after.report["claims"]["error_bound"] == ("theorem" if is_guaranteed else "forecast")
    assert not is_guaranteed or after.report["error_bound"] == pytest.approx(before.report["error_bound"], rel=1e-6)
    bands = after.report["errors"]["rounding_bands"] + after.report["errors"]["excluded_bands"]
    assert peak_error(rational(model), rational(after.model), bands=bands) <= after.report["error_bound"]


def test_the_bound_of_a_steep_filter_holds_beside_its_kept_poles():
    model = mor_cli.load(FAULTS / "false_bound" / "filter.mat")
    result, frequency = mor_cli.reduce(model, rtol=5.4e-5, method="hankel"), 19.7759175
    is_left_out = any(low < frequency < high for low, high in result.report["errors"]["rounding_bands"])
    error = error_and_gain(rational(model), rational(result.model), frequency)[0]
    assert is_left_out or error <= result.report["error_bound"]


@pytest.mark.parametrize("name", ["siso", "two_by_one"])
def test_a_limit_on_the_gain_is_not_passivity(name, mor):
    assert (
        mor("reduce", FAULTS / "brbt_passive" / f"{name}.mat", "--order", 2, "--method", "brbt", "--json").report[
            "passive"
        ]
        is None
    )


def test_for_scattering_ports_it_is(mor):
    model = FAULTS / "brbt_passive" / "siso.mat", "--port-kind", "scattering"
    assert mor("reduce", *model, "--order", 2, "--method", "brbt", "-o", "small.mat", "--json").report["passive"]
    assert mor("check", *model, "small.mat", "--require-passive").code == 0


@pytest.mark.parametrize("name", ["undamped", "unstable"])
def test_a_band_hides_no_pole(name, mor):
    folder = FAULTS / "check_band_hides_pole"
    checked = mor("check", folder / "full.mat", folder / f"{name}.mat", "--band", "1:100", "--max-rel-error", 0.01)
    assert (checked.code, "gained" in checked.out) == (1, True)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("kind", ["diffusion", "no damping", "loss factor"])
def test_a_weak_pole_fails_a_check_in_a_band(kind, unit, solver):
    K, port = laplacian(40), np.eye(40, 1, -7)
    if kind == "diffusion":
        model = StateSpace(-unit * K, port, port.T)
    else:
        path = structure(K=unit**2 * K, M=np.eye(40), B=port, Cp=port.T)
        model = mor_cli.load(path, loss_factor=0.02 if kind == "loss factor" else None)
    options = {"band": (0.01 * unit, 0.3 * unit), "solver": solver}
    sound = mor_cli.reduce(model, 14, **options)
    limit = 2 * sound.report["objective"]["error"] + 1e-10 / unit ** (1 if kind == "diffusion" else 2)
    assert mor_cli.check(model, sound.model, max_error=limit, **options).passed
    for pole in (0.1j, 0.001 + 0.2j, 5.0, 0.0):
        spoiled = with_pole(sound.model, complex(pole * unit), 1e-9 * limit * unit)
        checked = mor_cli.check(model, spoiled, max_error=limit, **options)
        assert (checked.passed, checked.report["errors"]["hinf"]) == (False, None), pole


def test_the_full_model_alone_places_the_windows():
    port = np.eye(30, 1, -29)
    model = mor_cli.load(structure(K=laplacian(30), M=np.eye(30), B=port, Cp=port.T))
    close = mor_cli.reduce(model, 24, method="craig-bampton", band=(0, 0.35))
    speeds = 2 * np.sin(np.arange(1, 4) * np.pi / 62)
    assert np.mean(close.report["errors"]["excluded_bands"], axis=1) == pytest.approx(speeds, rel=1e-10)
    with pytest.raises(mor_cli.ReductionError, match="undamped pole"):
        mor_cli.reduce(model, 4, method="craig-bampton", band=(0, 1.9))
    assert not mor_cli.check(model, close.model, band=(0, 1.9)).passed


def test_a_horizon_says_what_it_leaves_out(mor):
    folder = FAULTS / "horizon_ignores_d"
    assert (
        "D differs" in mor("check", folder / "full.mat", folder / "wrong.mat", "--horizon", 2, "--max-error", 1e-9).err
    )


def test_symmetry_does_not_prove_stability(mor):
    report = mor("info", FAULTS / "unstable_called_stable" / "collocated.mat", "--json").report
    assert (report["stable"], report["passive"], report["unstable_order"]) == (False, False, 1)


@pytest.mark.parametrize("cheap", [0, 10**9])
@pytest.mark.parametrize(("gain", "is_stable"), [(0, True), (1.2, True), (2.2, False), (3.9, False), (50, False)])
@pytest.mark.parametrize("kind", ["diffusion", "structure", "discrete"])
def test_a_source_far_from_the_ports(kind, gain, is_stable, cheap, monkeypatch):
    """One node of a grid feeds itself. The lowest eigenvalue of K changes its sign at a gain of about 1.4."""
    monkeypatch.setattr("mor_cli.reducers.large.projector.CHEAP_FACTORS", cheap)
    K, port = laplacian(48, 48).tolil(), np.eye(48**2, 1)
    K[30 * 48 + 30, 30 * 48 + 30] -= gain
    K, unit = sparse.csc_array(K), sparse.eye_array(48**2)
    if kind == "structure":
        model = mor_cli.load(structure(K=K, M=unit.tocsc(), damping=(2 * unit).tocsc(), B=port, Cv=port.T))
    else:
        model = (
            StateSpace(-1e5 * K, port, port.T) if kind == "diffusion" else StateSpace(unit - K / 9, port, port.T, dt=1)
        )
    report = mor_cli.analyze(model).info().report
    assert report["stable"] is is_stable
    assert report["unstable_order"] in ((0,) if is_stable else (1,) if cheap and not model.dt else (1, None))
    if not model.dt:
        assert report["passive"] is is_stable
        assert not is_stable or (report["claims"]["stable"], report["claims"]["passive"]) == ("theorem", "theorem")


def test_what_was_not_established_is_null(mor):
    """One dashpot leaves open whether some mode of the membrane has a node there."""
    size = 23**2
    port, dashpot = np.eye(size, 1, -40), sparse.csc_array(([1.0], ([40], [40])), (size, size))
    path = structure(K=laplacian(23, 23), M=sparse.eye_array(size, format="csc"), damping=dashpot, B=port, Cv=port.T)
    assert stable_by_energy(mor_cli.load(path)) is None
    claims = mor("info", path, "--no-analysis", "--json").report["claims"]
    assert claims == {"stable": "unknown", "passive": "unknown"}


def test_a_surrogate_that_differs_by_rounding_passes(mor):
    arguments = "--force-at", 601, "--modal-damping", 0.01, "--order", 20, "-o", "small.mat"
    assert mor("reduce", FAULTS / "exact_to_rounding" / "in", *arguments).code == 0
    assert mor_cli.load("small.mat").D.item() == pytest.approx(1e-3, rel=1e-12)


@pytest.mark.parametrize(
    ("seed", "digits", "length"), [(None, 15, 1), (0, 15, 1e3), (1, 14, 1e-3), (2, 12, 1), (3, 10, 1)]
)
@pytest.mark.parametrize("options", [[], ["--second-order"]], ids=str)
def test_a_free_body_with_rounded_stiffness(seed, digits, length, options, mor):
    path = (
        FAULTS / "free_body_15_digits" / "truss.mat" if seed is None else structure(**free_truss(seed, digits, length))
    )
    stored, model = scipy.io.loadmat(path), [path, "--force-at", 18, "--modal-damping", 0.02]
    report = mor("reduce", *model, "--order", 20, *options, "-o", "small.mat", "--json").report
    assert report["unstable_order"] == 12
    K, M = (sparse.csc_array(stored[name]).toarray() for name in "KM")
    poles = np.sort(np.abs(la.eigvals(mor_cli.load("small.mat").A)))
    assert poles[11] < 1e-3 * np.sqrt(la.eigvalsh(K, M)[6]) < poles[12] / 900
    assert mor("check", *model, "small.mat", "--max-error", 1.01 * report["errors"]["hinf"]).code == 0


def test_a_free_beam_with_ten_digits_stays_second_order(inputs):
    model = mor_cli.load(inputs / "hard" / "free_beam.mat")
    result = mor_cli.reduce(model, 12, second_order=True)
    assert result.report["errors"]["hinf"] == pytest.approx(3.536e-7, rel=1e-3)
    assert error_at(model, result.model, result.report["errors"]["peak_frequency"]) == pytest.approx(3.536e-7, rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-4, 1e5])
def test_a_cut_through_a_resonance_adds_no_marginal_pole(unit):
    chain = mor_cli.load(FAULTS / "gained_marginal_pole" / "chain.mat")
    result = mor_cli.reduce(StateSpace(unit * chain.A, unit * chain.B, chain.C, chain.D, chain.E), 3)
    poles = np.sort(np.linalg.eigvals(result.model.A).real)
    assert (result.report["unstable_order"], list(poles[-2:])) == (2, [0, 0])
    assert np.all(poles[:-2] < 0)
    assert unit != 1 or len(poles) == 3


def test_modes_are_paired_by_their_shapes():
    path = FAULTS / "mode_shift" / "chain.mat"
    result = mor_cli.reduce(mor_cli.load(path), 20, method="craig-bampton")
    K, M = (sparse.csc_array(scipy.io.loadmat(path)[name]).toarray() for name in "KM")
    V = result.projection()[1]
    (true, shapes), (own, mixtures) = la.eigh(K, M), la.eigh(V.T @ K @ V, V.T @ M @ V)
    shifts = np.sqrt(own / true[np.abs(shapes.T @ M @ V @ mixtures).argmax(axis=0)]) - 1
    assert [mode["frequency_shift"] for mode in result.report["modes"]] == pytest.approx(shifts, abs=1e-6)
    assert shifts.max() > 0.2


def test_the_manual_has_every_group_of_tolerances_and_their_true_values():
    manual = (Path(__file__).parents[2] / "docs" / "accuracy.md").read_text(encoding="utf-8")
    listed = {name: json.loads(value) for name, value in re.findall(r"^\| `([A-Z_]+)` \| (\S+) \|", manual, re.M)}
    assert listed and listed == pytest.approx({name: getattr(tolerances, name) for name in listed}, rel=0.01)
    headings = re.findall(r"^# --- (.+) ---$", Path(tolerances.__file__).read_text(encoding="utf-8"), re.M)
    assert headings == re.findall(r"^### (.+)$", manual.partition("## Tolerances")[2], re.M)


def test_modal_truncation_keeps_slow_modes_beside_nearly_massless_ones():
    masses, port = np.where(np.arange(24) % 3, 1.0, 1e-17), np.eye(24, 1, -22)
    K = laplacian(24).toarray()
    model = mor_cli.load(structure(K=K, M=np.diag(masses), B=port, Cp=port.T))
    speeds = np.sort(la.eigvals(np.linalg.solve(K, np.diag(masses))).real)[::-1][:4] ** -0.5
    report = mor_cli.reduce(model, method="modal", band=(0, speeds[2:].mean())).report
    assert [mode["frequency"] for mode in report["modes"]] == pytest.approx(speeds[:3], rel=1e-9)


def test_a_free_body_cannot_gain_integrators():
    K, port = laplacian(12).toarray(), np.eye(12, 1)
    K[0, 0] = K[-1, -1] = 1
    model = mor_cli.load(structure(K=K, M=np.eye(12), B=port, Cp=port.T))
    sound = mor_cli.reduce(model, 10, band=(0, 0.6)).model
    assert mor_cli.check(model, sound, band=(0, 0.6), max_rel_error=0.01).passed
    checked = mor_cli.check(model, with_pole(sound, 0j, 1e-12), band=(0, 0.6), max_rel_error=0.01)
    assert "integrators" in checked.report["checks"][0]["message"]


@pytest.mark.parametrize("seed", range(4))
def test_reduce_and_check_give_one_error_in_a_band_with_a_hidden_undamped_pole(seed):
    model = with_pole(stable_model(seed), 1.3j, 0.0)
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal(model.A.shape))[0]
    model = StateSpace(rotation @ model.A @ rotation.T, rotation @ model.B, model.C @ rotation.T)
    result = mor_cli.reduce(model, 7, band=(1, 2))
    error = result.report["objective"]["error"]
    assert mor_cli.check(model, result.model, band=(1, 2), max_error=error).report["errors"]["hinf"] == pytest.approx(
        error, rel=0.02
    )


def test_a_band_keeps_the_unstable_poles_beyond_it():
    flow = StateSpace(-laplacian(60).toarray() + np.eye(60, k=-1) - np.eye(60), np.eye(60)[0], np.eye(60)[9])
    model = with_pole(flow, 0.5 + 900j, 1e-3)
    options = {"band": (0, 0.1), "solver": "sparse"}
    result = mor_cli.reduce(model, 5, **options)
    for report in (result.report, mor_cli.check(model, result.model, **options).report):
        assert report["unstable_order"] == 2


def test_a_surrogate_does_not_prove_passivity():
    """1 + G has a positive real part, since |G| < 0.3; but the output is not where the input acts."""
    size = 1100
    A, B = -laplacian(size) - 4 * sparse.eye_array(size), np.eye(size, 1, -5)
    model = StateSpace(A, B, np.eye(1, size, 6), 1.0)
    report = mor_cli.analyze(model).info().report
    assert (report["stable"], report["passive"], report["claims"]["passive"]) == (True, None, "unknown")
    checked = mor_cli.check(model, model, require_passive=True)
    assert (checked.passed, "not shown to be passive" in checked.report["checks"][-1]["message"]) == (False, True)


def test_a_surrogate_for_a_band_holds_a_residue_only_as_far_as_it_knows_it():
    """A closed room has a pole at zero with no residue, for which each surrogate finds another tiny one."""
    scipy.io.savemat("room.mat", plate_on_air(np.random.default_rng(2), (45, 30))[0])
    model, band = mor_cli.load("room.mat"), "20:200Hz"
    result = mor_cli.reduce(model, 16, band=band)
    assert result.report["unstable_order"] == 1
    for residue, passes in ((1e-9, True), (1.0, False)):
        small = result.model
        B, C = small.B.copy(), small.C.copy()
        B[-1], C[:, -1] = np.sqrt(residue), np.sqrt(residue)
        assert mor_cli.check(model, StateSpace(small.A, B, C, small.D), band=band).passed == passes


def test_an_error_below_what_an_iteration_resolves_gets_a_warning(monkeypatch):
    monkeypatch.setattr("mor_cli.pipeline.advice._ITERATED_RESOLUTION", 0.5)
    model, request, _ = posed(1339, "free body")
    report = mor_cli.reduce(model, **request).report
    assert (report["claims"]["errors.hinf"], report["errors"]["relative"] < 0.5) == ("iterated", True)
    assert any("resolves about 0.5" in text for text in report["warnings"])
