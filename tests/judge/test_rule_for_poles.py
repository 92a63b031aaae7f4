"""One rule says whether a pole decays, is marginal or grows, for every kind of model."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la

import mor_cli
from mor_cli import Family, StateSpace, tolerances
from mor_cli.linalg.arrays import dense
from mor_cli.response.poles import Growth
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.spectrum import Spectrum
from tests.generators import mixing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def ringing(real_part, gain=1.0):
    """gain·s/(s² − 2·real_part·s + 1), whose poles have exactly that real part."""
    return StateSpace([[0, 1], [-1, 2 * real_part]], [0, 1], [0, gain])


def as_impedance(model):
    mor_cli.save(model, "circuit.mat")
    return mor_cli.load("circuit.mat", port_kind="impedance")


def split_is_marginal(real_part):
    return not mor_cli.analyze(ringing(-real_part)).info().report["stable"]


def whole_is_marginal(real_part):
    """A marginal pole may stand for the model's undamped one, and a growing pole may not."""
    scipy.io.savemat("mass.mat", {"K": np.diag([1.0, 30]), "M": np.eye(2), "B": np.ones((2, 1)), "Cv": np.ones((1, 2))})
    checked = mor_cli.check(mor_cli.load("mass.mat"), ringing(real_part), band=(0.1, 2))
    assert checked.passed or "an unstable pole" in checked.report["checks"][0]["message"]
    return checked.passed


def loaded_is_marginal(real_part):
    """Under a load R, the poles are the roots of s² + (0.5 + gain/R)·s + 1."""
    full, reduced = (as_impedance(ringing(-0.25, gain)) for gain in (-20.0, -50 * (0.5 + 2 * real_part)))
    errors = mor_cli.check(full, reduced).report["errors"]
    return {each["ohms"]: each["error"] for each in errors["loaded"]}[50] is not None


def with_second_state(model):
    return Family(model, {"B_p": np.array([[0.0], [1]])}, {"p": (0, 1)})


def family_is_marginal(real_part):
    """The coordinates hide the signs of energy and loss, so the poles must decide."""
    skewed = StateSpace([[-real_part, 4], [-0.25, -real_part]], [0, 1], [0, 1])
    return not mor_cli.check(with_second_state(ringing(-0.1)), with_second_state(skewed)).report["stable"]


def member_is_marginal(real_part):
    """The verdict on a pole that the model lacks says whether it grows."""
    full, reduced = (with_second_state(ringing(each)) for each in (-0.1, real_part))
    return not any(
        "an unstable pole" in verdict["message"] for verdict in mor_cli.check(full, reduced).report["checks"]
    )


KINDS = [split_is_marginal, whole_is_marginal, loaded_is_marginal, family_is_marginal, member_is_marginal]


@pytest.mark.parametrize("is_marginal", KINDS)
def test_the_one_tolerance_moves_every_verdict(is_marginal, monkeypatch):
    assert not is_marginal(1e-5)
    monkeypatch.setattr(tolerances, "MARGINAL_POLE", 1e-3)
    assert is_marginal(1e-5)
    assert not is_marginal(0.1)


@pytest.mark.parametrize("is_marginal", KINDS)
def test_every_kind_tells_a_faint_real_part_from_none(is_marginal):
    """A decay is told down to the rounding, and a growth down to that of an undamped pole."""
    assert not is_marginal(1e-9 if is_marginal in (split_is_marginal, family_is_marginal) else 1e-6)
    assert is_marginal(0.0)


@pytest.mark.parametrize("digits", [10, 12])
@pytest.mark.parametrize("seed", range(3))
def test_an_undamped_result_passes_in_other_coordinates_and_with_few_digits(seed, digits):
    K = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    scipy.io.savemat("chain.mat", {"K": K, "M": np.eye(6), "B": np.eye(6, 1), "Cv": np.eye(1, 6)})
    model = mor_cli.load("chain.mat")
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((12, 12)))[0]
    printed = np.vectorize(lambda entry: float(f"{entry:.{digits - 1}e}"))
    copy = StateSpace(*map(printed, (Q.T @ dense(model.A) @ Q, Q.T @ model.B, model.C @ Q)))
    assert mor_cli.check(model, copy, band=(0, 3), max_rel_error=1e-4).passed


def test_the_rounding_of_a_lossless_model_in_its_feedthrough_leaves_it_passive():
    A, B, C = [[0, 1], [-1, 0]], [0, 1], [0, 1]
    assert [mor_cli.analyze(StateSpace(A, B, C, D)).info().report["passive"] for D in (-1e-28, -1e-6)] == [True, False]


@pytest.mark.parametrize(("real_part", "is_passive"), [(0.0, True), (1e-9, True), (1e-6, False)])
def test_a_faintly_growing_resonance_is_not_passive(real_part, is_passive):
    assert mor_cli.analyze(ringing(real_part)).info().report["passive"] is is_passive


def verdicts(A, speed, **more):
    spectrum = Spectrum(ShiftedForm(StateSpace(A, np.ones(len(A)), np.ones(len(A)), **more), speed))
    return list(spectrum.growth()[np.argsort(np.abs(spectrum.poles))])


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_slow_pole_beside_a_fast_one_keeps_its_side(sign):
    assert verdicts(np.array([[sign * 1e-7, 1], [0, -1e9]]), 1.0) == [sign, Growth.DECAYS]


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_defective_pole_clear_of_the_boundary_keeps_its_side(sign):
    assert verdicts(np.array([[sign * 1e-3, 1], [0, sign * 1e-3]]), 1.0) == [sign, sign]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("dt", [0, 1])
def test_a_scattered_double_integrator_is_marginal(dt, seed):
    basis = mixing(np.random.default_rng(seed), 4)
    A = basis @ la.block_diag(np.eye(2, k=1), -0.5, 0.8) @ np.linalg.inv(basis) + dt * np.eye(4)
    found = verdicts(A, 0.2, dt=dt)
    assert (found[:2], sorted(found[2:])) == ([Growth.MARGINAL] * 2, [Growth.DECAYS, Growth.GROWS])


def test_a_family_with_a_slow_pole_and_a_constraint_of_index_two_is_stable():
    A, E = la.block_diag([[-1e-6, 5], [0, -1e3]], np.eye(2)), la.block_diag(np.eye(2), np.eye(2, k=1))
    left, right = (mixing(np.random.default_rng(seed), 4) for seed in (0, 1))
    model = StateSpace(left @ A @ right, np.ones(4), np.ones(4), E=left @ E @ right)
    assert Spectrum(ShiftedForm(model, 1.0)).is_stable


@pytest.mark.parametrize("speed", [3.0, 1e9])
@pytest.mark.parametrize("spacing", [1e-2, 1e-4, 3e-6])
def test_a_negative_residue_does_not_hide_behind_its_neighbour(spacing, speed):
    """s/(s² + ω²) + residue·s/(s² + ω₂²) is passive exactly if the residue is not negative."""
    A = speed * np.kron(np.diag([1, 1 + spacing]), [[0, 1], [-1, 0]])
    reports = [
        mor_cli.analyze(StateSpace(A, [0, 1, 0, 1], [0, 1, 0, residue])).info().report for residue in (0.5, -0.5)
    ]
    assert [report["passive"] for report in reports] == [True, False]
