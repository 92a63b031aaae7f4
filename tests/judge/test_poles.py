"""Models whose poles are easily misjudged, and fresh relatives of each."""

import numpy as np
import pytest
import scipy.linalg as la

import mor_cli
from mor_cli import StateSpace
from tests.references import response
from tests.trials.campaign.claims import first_fault, rational
from tests.trials.campaign.judge import error_and_gain
from tests.trials.campaign.trials import run_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def stored(inputs):
    return lambda name: mor_cli.load(inputs / "poles" / f"{name}.mat")


@pytest.mark.parametrize(
    ("name", "request_", "kept"),
    [
        ("undamped_chain", {"order": 3}, 2),
        ("free_chain", {"order": 6}, 2),
        ("undamped_beam", {"order": 17, "method": "bspa"}, 2),
        ("nyquist_pole", {"rtol": 1.3e-4, "method": "hankel"}, 1),
        ("nyquist_peak", {"order": 3, "method": "bspa"}, 1),
        ("improper_rlc", {"order": 4, "method": "bspa"}, 0),
        ("twice_unstable", {"order": 2}, 2),
        ("periodic_scaled", {"rtol": 0.0014}, 0),
    ],
)
def test_every_claim_is_true(name, request_, kept, stored):
    model = stored(name)
    result = mor_cli.reduce(model, **request_)
    assert result.report["unstable_order"] == kept
    if name == "periodic_scaled":
        assert result.report["errors"]["hinf"] < 1e-13
    else:
        assert first_fault(rational(model), model.dt, result) is None


def test_only_the_neighbourhood_of_a_pole_at_nyquist_is_in_doubt(stored):
    model = stored("nyquist_pole")
    result = mor_cli.reduce(model, rtol=1.3e-4, method="hankel")
    ((low, high),) = result.report["errors"]["excluded_bands"]
    assert 3.1 < low < high == pytest.approx(np.pi)
    assert error_and_gain(rational(model), rational(result.model), low)[0] < 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_undamped_structures(seed):
    assert run_trial(seed, family="undamped structure").verdict == "right"


def test_a_closed_room_has_one_pole_at_zero(stored):
    report = mor_cli.analyze(stored("closed_cavity")).info().report
    assert (report["unstable_order"], report["hinf_norm"]) == (1, pytest.approx(1130.86, rel=1e-5))


@pytest.mark.parametrize("seed", range(4))
def test_a_closed_duct_in_any_units(seed):
    random = np.random.default_rng(seed)
    links = np.diff(np.eye(30), axis=0)
    K = links.T @ np.diag(random.uniform(1, 9, 29)) @ links * 10 ** random.uniform(-3, 3)
    M = np.diag(random.uniform(1, 2, 30)) * 10 ** random.uniform(-9, 0)
    damping = 1e-4 * np.sqrt(K[1, 1] / M[1, 1]) * M
    A = np.block([[0 * K, np.eye(30)], [-K, -damping]])
    model = StateSpace(A, np.eye(60)[33], np.eye(60)[50], E=la.block_diag(np.eye(30), M))
    assert mor_cli.reduce(model, 12).report["unstable_order"] == 1


def test_a_stiff_controller_stabilizes_its_plant(stored):
    controller, plant = stored("mixsyn_ctrl"), stored("mixsyn_plant")
    small = mor_cli.reduce(controller, 3, plant=plant).model
    loop = np.block([[plant.A - plant.B @ small.D @ plant.C, -plant.B @ small.C], [small.B @ plant.C, small.A]])
    assert la.eigvals(loop).real.max() == pytest.approx(-0.125, abs=0.01)


def test_a_slow_pole_is_not_judged_by_the_fastest():
    model = StateSpace([[-1e-7, 1], [0, -1e9]], [1, 1], [1, 1])
    assert mor_cli.analyze(model).info().report["stable"]


def test_ground_nodes_of_huge_capacity(stored):
    result = mor_cli.reduce(stored("ground_nodes"), 3)
    assert result.report["stable"]
    assert abs(abs(response(result.model, 1e-9)) - 38.628) <= result.report["error_bound"] + 1e-3


def test_a_borehole(collection):
    assert mor_cli.reduce(mor_cli.load(collection / "borehole.mat"), 8).report["errors"]["relative"] < 0.005


def test_every_way_in_gives_the_same_model(mor):
    mor("sample", "pde", "--size", 2500, "-o", "plate.mat")
    model = mor_cli.load("plate.mat")
    direct = mor_cli.reduce(model, 8)
    assert np.array_equal(mor_cli.analyze(model).reduce(8).model.A, direct.model.A)
    assert mor("compare", "plate.mat", "--order", 8, "--json").report["results"][0]["errors"] == direct.report["errors"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_modes_beyond_the_band_do_not_widen_the_error_within_it(inputs):
    model = mor_cli.load(inputs / "poles" / "undamped_beam.mat")
    request = {"band": (0, 51.6), "method": "modal", "second_order": True}
    dense, sparse = (mor_cli.reduce(model, 12, solver=solver, **request).report for solver in ("dense", "sparse"))
    assert sparse["objective"]["error"] == pytest.approx(dense["objective"]["error"], rel=1e-3)


@pytest.mark.parametrize(("henry", "farad", "ohm"), [(2.533, 1e-14, 50), (0.0253, 1e-14, 10), (4718, 5e-15, 3e4)])
def test_a_crystal_keeps_its_pole_at_zero(tmp_path, henry, farad, ohm):
    cards = f"* crystal\n.subckt xtal a b\nL1 a 1 {henry}\nC1 1 2 {farad}\nR1 2 b {ohm}\nC0 a b 5p\n.ends\n"
    (tmp_path / "xtal.cir").write_text(cards)
    model = mor_cli.load(tmp_path / "xtal.cir")
    assert not mor_cli.analyze(model).info().report["stable"]
    s = 1j * 0.9 / np.sqrt(henry * farad)
    impedance = 1 / (5e-12 * s + 1 / (henry * s + ohm + 1 / (farad * s)))
    assert response(mor_cli.reduce(model, 3).model, s.imag).item() == pytest.approx(impedance, rel=1e-9)
