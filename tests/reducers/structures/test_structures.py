"""Structures without damping, with a loss factor, with no mass on some rows, or spinning. Truth is a direct solve."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import mor_cli
from mor_cli.models.mechanical import Structure, mechanical_form
from mor_cli.models.samples.solid import steel_bar
from tests.references import full, response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAULTS = Path(__file__).parents[2] / "inputs" / "structures"


def receptance(matrices, frequency):
    M, K, B = (full(matrices[role]) for role in "MKB")
    dynamic = K + 1j * frequency * full(matrices.get("damping", 0 * M)) - frequency**2 * M
    return matrices.get("Cp", B.T) @ np.linalg.solve(dynamic, B) + matrices.get("D", 0)


def frequencies(report):
    return [mode["frequency"] for mode in report["modes"]]


def chain(seed, size=40, is_free=False, **more):
    random = np.random.default_rng(seed)
    springs = (np.eye(size) - np.eye(size, k=-1))[is_free:]
    K = springs.T @ np.diag(random.uniform(1, 3, len(springs))) @ springs * 10.0 ** random.integers(-2, 9)
    M = np.diag(random.uniform(1, 2, size)) * 10.0 ** random.integers(-6, 3)
    matrices = {"M": M, "K": K, "B": np.eye(size)[:, [size - 1, 7]], "Cp": np.eye(size)[[size - 1, 20]]}
    matrices |= {name: make(M, K) for name, make in more.items()}
    scipy.io.savemat("chain.mat", matrices)
    return matrices, np.sqrt(np.abs(la.eigvalsh(K, M)))


def assert_band_error_is_true(matrices, report, low, high):
    small, goal = scipy.io.loadmat("small.mat"), report["objective"]
    bands = report["errors"]["excluded_bands"]
    grid = [w for w in np.linspace(low, high, 300) if not any(first <= w <= last for first, last in bands)]
    errors = [la.norm(receptance(matrices, w) - receptance(small, w), 2) for w in (*grid, goal["peak_frequency"])]
    assert len(grid) > 250
    assert max(errors) == pytest.approx(goal["error"], rel=1e-3)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize("loss", [0, 0.03])
@pytest.mark.parametrize("request_", [["--order", 14], ["--method", "modal"], ["--method", "craig-bampton"]], ids=str)
def test_no_damping_and_a_loss_factor(request_, loss, solver, mor):
    matrices, speeds = chain(int(100 * loss) + len(solver), size=60)
    top, options = (speeds[4] + speeds[5]) / 2, ["--loss-factor", loss] * bool(loss)
    options += ["--band", f"0:{top}", "--solver", solver]
    report = mor("reduce", "chain.mat", *request_, *options, "--second-order", "-o", "small.mat", "--json").report
    assert_band_error_is_true(matrices | {"K": matrices["K"] * (1 + 1j * loss)}, report, 0, top)
    assert_allclose(
        frequencies(report)[:3], speeds[:3] * (1 + loss**2) ** 0.25, rtol=5e-2 if "craig-bampton" in request_ else 1e-7
    )
    limit = report["objective"]["error"]
    assert [mor("check", "chain.mat", "small.mat", *options, "--max-error", limit * k).code for k in (1.01, 0.9)] == [
        0,
        1,
    ]


@pytest.mark.parametrize("name", ["undamped", "hysteretic"])
def test_the_lowest_order_for_an_error_and_the_request_for_a_band(name, mor):
    path = FAULTS / f"{name}.mat"
    report = mor("reduce", path, "--max-error", 2.6e-6, "--band", "1:500", "--json").report
    assert (report["reduced_order"], report["objective"]["error"] <= 2.6e-6) == (6, True)
    assert mor("reduce", path, "--order", 6).refuses(3, "--band")


def test_a_lossless_circuit_stays_lossless():
    links = np.eye(30) - np.eye(30, k=1)
    model = mor_cli.StateSpace(np.block([[0 * links, -links.T], [links, 0 * links]]), np.eye(60)[0], np.eye(60)[0])
    result = mor_cli.reduce(model, 14, band=(0, 0.4))
    assert_array_equal(result.model.A, -result.model.A.T)
    assert abs(response(model, 0.2) - response(result.model, 0.2)) <= result.report["objective"]["error"] < 1e-4


@pytest.mark.parametrize(
    "options", [[], ["--second-order"], ["--second-order", "--solver", "sparse"], ["--solver", "sparse"]], ids=str
)
def test_a_rotor_has_its_true_modes(options, mor):
    report = mor("reduce", FAULTS / "gyro_disc.mat", "--method", "modal", "--band", "0:500", *options, "--json").report
    assert_allclose(frequencies(report), [48.490, 191.258, 344.676], atol=1e-3)
    assert sum(mode["share"] for mode in report["modes"]) == pytest.approx(1)


def test_a_rotor_keeps_a_definite_mass_and_a_skew_gyroscopic_term(mor):
    stored = scipy.io.loadmat(FAULTS / "gyro_disc.mat")
    spin = (stored["damping"] - stored["damping"].T) / 2
    scipy.io.savemat("spin.mat", {role: stored[role] for role in ("M", "K", "B", "Cp")} | {"damping": spin})
    for path, options in ((FAULTS / "gyro_disc.mat", []), ("spin.mat", ["--band", "0:400"])):
        assert mor("reduce", path, "--order", 8, "--second-order", *options, "-o", "small.mat").code == 0
        small = scipy.io.loadmat("small.mat")
        assert_array_equal(small["M"], small["M"].T)
        assert la.eigvalsh(small["M"]).min() > 0
    assert_array_equal(small["damping"], -small["damping"].T)


def test_large_structures_by_their_modes(mor):
    rotor = mor(
        "reduce", FAULTS / "rotor_large.mat", "--method", "modal", "--band", "0:1500", "--second-order", "--json"
    ).report
    assert_allclose(frequencies(rotor)[:3], [118.385, 122.826, 372.321], atol=1e-3)
    viaduct = mor("reduce", FAULTS / "viaduct.mat", "--method", "modal", "--band", "0:6", "--json").report
    assert (len(viaduct["modes"]), viaduct["counted_modes"], viaduct["stable"]) == (4, 4, True)


def test_modes_that_no_port_sees_and_double_modes_are_all_found():
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(25, 25))
    ports = np.eye(625)[:, [312]]
    K, unit = sparse.kronsum(line, line), sparse.eye_array(625)
    scipy.io.savemat("square.mat", {"M": unit, "K": K, "damping": 1e-3 * unit, "B": ports})
    wanted = np.sqrt(la.eigvalsh(K.toarray()))
    report = mor_cli.reduce(mor_cli.load("square.mat"), method="modal", band=(0, 0.55)).report
    assert_allclose(frequencies(report), wanted[wanted < 0.55], rtol=1e-8)


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize("is_free", [False, True])
def test_craig_bampton(is_free, solver, mor):
    matrices, speeds = chain(3, 60, is_free, damping=lambda M, K: 0.3 * K * np.sqrt(M[0, 0] / K[1, 1]))
    options = ["--method", "craig-bampton", "--order", 18, "--solver", solver, "-o", "small.mat", "--json"]
    report, small = mor("reduce", "chain.mat", *options).report, scipy.io.loadmat("small.mat")
    K, boundary = matrices["K"], [7, 20, 59]
    inner = np.setdiff1d(np.arange(60), boundary)
    blocks = [[K[np.ix_(rows, columns)] for columns in (boundary, inner)] for rows in (boundary, inner)]
    guyan = blocks[0][0] - blocks[0][1] @ la.solve(blocks[1][1], blocks[1][0])
    assert_allclose(small["K"][:3, :3], guyan, atol=1e-9 * abs(guyan).max())
    assert_array_equal(small["B"], np.vstack([matrices["B"][boundary], np.zeros((6, 2))]))
    held = la.eigvalsh(blocks[1][1], matrices["M"][np.ix_(inner, inner)])[:6]
    assert_allclose((small["K"].diagonal() / small["M"].diagonal())[3:], held, rtol=1e-3)
    assert_allclose(frequencies(report)[:3], speeds[:3], rtol=1e-2, atol=1e-6 * speeds[1])
    assert mor("reduce", "chain.mat", "--method", "craig-bampton", "--order", 4).refuses(3, "minimum is --order 6")


@pytest.mark.parametrize("method", ["craig-bampton", "modal", "bt"])
@pytest.mark.parametrize("kind", ["damping", "loss factor"])
def test_the_rigid_motion_of_a_free_body_is_no_part_of_the_gain_that_errors_are_shares_of(kind, method, mor):
    matrices, speeds = chain(3, 60, True, damping=lambda M, K: K * np.sqrt(M[0, 0] / K[1, 1]) * (kind == "damping"))
    options = ["--band", f"0:{3.5 * speeds[1]}", "--solver", "sparse", "--method", method, "-o", "small.mat", "--json"]
    options += ["--second-order", *["--order", 6] * (method == "bt")] + ["--loss-factor", 0.1] * (kind == "loss factor")
    report, small = mor("reduce", "chain.mat", *options).report, scipy.io.loadmat("small.mat")
    matrices["K"] = matrices["K"] * (1 + 0.1j * (kind == "loss factor"))
    grid = np.linspace(0.03, 3.5, 1500) * speeds[1]
    full, reduced = (np.array([receptance(each, w) for w in grid]) for each in (matrices, small))
    flexible = full + np.ones((2, 2)) / (matrices["M"].sum() * grid[:, None, None] ** 2)
    shares = la.norm(full - reduced, axis=2).max(axis=0) / la.norm(flexible, axis=2).max(axis=0)
    assert_allclose(report["errors"]["by_output"], shares, rtol=0.01)
    gain = report["errors"]["hinf"] / report["errors"]["relative"]
    assert gain == pytest.approx(np.linalg.norm(flexible, 2, axis=(1, 2)).max(), rel=0.01)


def test_masses_without_springs_stay_as_they_are(mor):
    scipy.io.savemat("masses.mat", {"M": np.diag([2.0, 3]), "K": np.zeros((2, 2)), "B": np.ones((2, 1))})
    assert mor("reduce", "masses.mat", "--band", "0:10", "--order", 4, "--second-order", "-o", "small.mat").code == 0
    assert receptance(scipy.io.loadmat("small.mat"), 1.0) == pytest.approx(-1 / 2 - 1 / 3)


def test_a_band_far_above_all_modes_takes_the_mass_line_at_its_top_for_the_gain(mor):
    matrices, speeds = chain(3, 24)
    options = ["--band", f"{1e3 * speeds[-1]}:{1e4 * speeds[-1]}", "--loss-factor", 0.02, "--order", 8, "--json"]
    errors = mor("reduce", "chain.mat", *options).report["errors"]
    assert errors["hinf"] / errors["relative"] == pytest.approx(
        la.norm(receptance(matrices, 1e4 * speeds[-1]), 2), 1e-3
    )


def test_an_output_that_sees_only_rigid_motion_is_not_said_to_be_off(mor):
    _, speeds = chain(3, 60, True, Cp=lambda M, K: np.vstack([M.diagonal() / M.sum(), np.eye(60)[7]]))
    options = ["--band", f"0:{3.5 * speeds[1]}", "--method", "modal", "--loss-factor", 0.1, "--json"]
    assert mor("reduce", "chain.mat", *options).report["errors"]["by_output"][0] < 1e-3


@pytest.mark.parametrize("method", [{"method": "craig-bampton"}, {"method": "modal"}, {"order": 24}], ids=str)
def test_a_free_solid_keeps_six_rigid_modes(method):
    model = Structure(mechanical_form(steel_bar((20, 3, 2), clamped=False)))
    result = mor_cli.reduce(model, band="0:1.5kHz", second_order=True, **method)
    K = -full(result.model.A)[result.model.order // 2 :, : result.model.order // 2]
    sizes = la.svdvals(K)[::-1]
    assert sizes[5] < 1e-7 * sizes[6]
    assert la.norm(response(model, 3e3) - response(result.model, 3e3), 2) <= result.report["objective"]["error"] * 1.01


@pytest.mark.parametrize(
    "options",
    [["--method", name] for name in ("bt", "bspa", "hankel", "modal")]
    + [["--second-order"], ["--second-order", "--solver", "sparse"], ["--method", "craig-bampton"]],
    ids=str,
)
def test_rotations_without_mass(options, mor):
    path = FAULTS / "girder_small.mat"
    report = mor("reduce", path, "--order", 8, *options, "-o", "small.mat", "--json").report
    w = report["errors"]["peak_frequency"] or 1e7
    gap = receptance(scipy.io.loadmat(path), w) - response(mor_cli.load("small.mat"), w)
    assert abs(gap.item()) == pytest.approx(report["errors"]["hinf"], rel=1e-3)


@pytest.mark.parametrize("case", ["abaqus_heat_penalty", "massless_small_refused", "penalty_in_mat"])
def test_penalties_and_massless_rows_as_they_are_read(case, mor):
    shutil.copytree(FAULTS / case / "in", "in")
    for command in (FAULTS / case / "COMMAND").read_text().split(";"):
        report = mor(*shlex.split(command)[1:], "--json").report
        assert report["stable"]
    if Path("got.mat").exists():
        assert (
            mor("check", FAULTS / case / "truth.mat", "got.mat", "--max-error", report["errors"]["hinf"] * 1.001).code
            == 0
        )


def test_modal_damping_keeps_the_flexibility_of_massless_mounts():
    model = mor_cli.load(FAULTS / "massless_two_mounts" / "in", force_at=[601], measure_at=[602], modal_damping=0.01)
    result = mor_cli.reduce(model, 8, method="bspa")
    assert isinstance(model, mor_cli.StateSpace)
    assert response(result.model, 0).item() == pytest.approx(6e-4, rel=1e-6)


def test_hertz(mor):
    _, speeds = chain(1, damping=lambda M, K: 0.01 * K * np.sqrt(M[0, 0] / K[1, 1]))
    top = speeds[2] * 1.1 / 2 / np.pi
    options = ["chain.mat", "--method", "modal", "--band", f"0:{top / 1e3}kHz"]
    assert mor("reduce", *options, "--json").report["provenance"]["options"]["band"][1] == pytest.approx(
        1.1 * speeds[2]
    )
    shown = mor("reduce", *options, "--plot", "plot.svg").out
    assert "rad/s" not in shown
    assert f"{speeds[0] / 2 / np.pi:.6g}" in shown
    assert mor("reduce", *options[:-1], "0:2mph").refuses(2, "200Hz")


def test_pictures_and_comparisons_of_an_undamped_structure(mor):
    options = [FAULTS / "undamped.mat", "--band", "0:80Hz"]
    rows = mor("compare", *options, "--order", 6, "--method", "all", "--plot", "plot.png", "--json").report["results"]
    assert [row["method"] for row in rows] == ["bt", "modal", "craig-bampton"]
    assert mor("explore", *options).code == 0


def test_bad_structures(mor):
    for matrices, phrase in (
        ({"M": np.eye(2), "K": np.eye(2)}, "--force-at"),
        ({"M": np.ones((2, 3)), "K": np.eye(2), "B": np.ones((2, 1))}, "must be square"),
        ({"M": np.diag([1, -1]), "K": np.eye(2), "B": np.ones((2, 1))}, "negative mass at degree of freedom 2"),
    ):
        scipy.io.savemat("bad.mat", matrices)
        assert mor("info", "bad.mat").refuses(2, phrase)


def test_the_one_rigid_mode_of_a_free_chain_with_a_loss_factor_is_listed_as_rigid():
    size = 1200
    links = np.diff(np.eye(size), axis=0)
    K, ends = sparse.csc_array(1.1e6 * links.T @ links), np.eye(size)[:, [0, -1]]
    scipy.io.savemat("chain.mat", {"M": sparse.eye_array(size), "K": K * (1 + 0.03j), "B": ends, "Cp": ends.T})
    modes = mor_cli.reduce(mor_cli.load("chain.mat"), 20, band=(0, 10)).report["modes"]
    exact = 2 * np.sqrt(1.1e6) * np.sin(np.arange(4) * np.pi / (2 * size))
    assert [mode["frequency"] for mode in modes] == pytest.approx(exact, rel=1e-3, abs=0)


@pytest.mark.parametrize("order", [8, 12, 20])
def test_a_wall_on_a_closed_cavity_gets_a_degree_of_freedom_for_each_mode(order, inputs, mor):
    path = inputs / "poles" / "closed_cavity.mat"
    request = "reduce", path, "--order", order, "--band", "0:4590", "--second-order", "-o", "small.mat"
    assert "--solver sparse" in mor(*request).err
    report = mor(*request, "--solver", "sparse", "--json").report
    assert_band_error_is_true(scipy.io.loadmat(path), report, 0, 4590)
    assert report["errors"]["relative"] < 0.16


def test_a_structure_with_one_undamped_mode_is_reduced_in_a_band(mor):
    def all_but_the_third(M, K):
        squares, shapes = la.eigh(K, M)
        return M @ shapes @ np.diag(0.04 * np.sqrt(squares) * (np.arange(len(M)) != 2)) @ shapes.T @ M

    matrices, speeds = chain(5, damping=all_but_the_third)
    top = (speeds[3] + speeds[4]) / 2
    request = "--order", 14, "--band", f"0:{top}", "--second-order", "-o", "small.mat", "--json"
    assert_band_error_is_true(matrices, mor("reduce", "chain.mat", *request).report, 0, top)


@pytest.mark.parametrize(("sections", "asked", "found"), [(25, 12, 11), (25, 11, 11), (24, 11, 10), (24, 12, 12)])
def test_a_lossless_result_gets_no_spare_integrator(sections, asked, found):
    A = np.eye(sections, k=-1) - np.eye(sections, k=1)
    ladder = mor_cli.StateSpace(A, np.eye(sections, 1), np.eye(1, sections))
    result = mor_cli.reduce(ladder, asked, band=(0, 0.5))
    assert result.model.order == found
    assert mor_cli.check(ladder, result.model, band=(0, 0.5), max_rel_error=0.01).passed


def test_a_band_is_served_after_a_question_without_one():
    analysis = mor_cli.analyze(mor_cli.StateSpace(np.eye(8, k=-1) - np.eye(8, k=1), np.eye(8, 1), np.eye(1, 8)))
    analysis.info()
    assert analysis.reduce(4, band=(0, 0.5)).model.order == 4


@pytest.mark.parametrize("order", range(7, 16, 2))
def test_a_lossless_ladder_keeps_its_one_integrator(order):
    A = np.eye(25, k=-1) - np.eye(25, k=1)
    result = mor_cli.reduce(mor_cli.StateSpace(A, np.eye(25, 1), np.eye(1, 25)), order, band=(0.1, 0.6))
    assert np.count_nonzero(np.abs(np.linalg.eigvals(result.model.A)) < 1e-6) == 1
