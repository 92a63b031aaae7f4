"""`mor reduce MODEL` with no option gives the smallest model that is right to 1 % wherever its user will look."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import mor_cli
from mor_cli import StateSpace
from mor_cli.models.mechanical import Mechanical, Structure
from tests.references import full
from tests.trials.defaults import loaded_gap, run_trial
from tests.trials.parts import netlists


def response(model, frequencies):
    A, E = full(model.A), np.eye(model.order) if model.E is None else full(model.E)
    return np.array([model.C @ np.linalg.solve(1j * each * E - A, model.B) + model.D for each in frequencies])


def worst_share(model, reduced, frequencies):
    """Each row and column against its own peak, with the other side scaled to equal peaks; and each row at DC."""
    G = response(model, np.append(0, frequencies))
    gaps = G - response(reduced, np.append(0, frequencies))

    def peaks(values, axis):
        return np.linalg.norm(values, axis=axis).max(axis=0)

    rows, columns = peaks(G, 2)[:, None], peaks(G, 1)
    of_outputs, of_inputs = (peaks(gaps / by, axis) / peaks(G / by, axis) for by, axis in ((columns, 2), (rows, 1)))
    return max(*of_outputs, *of_inputs, *peaks(gaps[:1] / columns, 2) / peaks(G[:1] / columns, 2))


def machine(seed, decades=6):
    """Damped modes that fade with their frequency, in signals whose units are decades apart."""
    rng = np.random.default_rng(seed)
    speeds = np.geomspace(1, 100, 12) * rng.uniform(0.9, 1.1, 12)
    A = scipy.linalg.block_diag(*(speed * np.array([[-0.1, 1], [-1, -0.1]]) for speed in speeds))
    fading = np.repeat(np.sqrt(speeds) * 0.6 ** np.arange(12), 2)
    B = fading[:, None] * rng.standard_normal((24, 2)) * 10 ** rng.uniform(0, decades, 2)
    return StateSpace(A, B, fading * rng.standard_normal((3, 24)) * 10 ** rng.uniform(-decades, 0, (3, 1)))


@pytest.mark.parametrize("seed", range(3))
def test_every_signal_is_right_whatever_its_unit(seed):
    model, sweep = machine(seed), np.geomspace(0.01, 1e4, 1500)
    result = mor_cli.reduce(model)
    found = worst_share(model, result.model, sweep)
    assert found == pytest.approx(result.report["accuracy"]["found"], rel=0.01)
    assert (found <= 0.01, result.model.order < 18, result.report["method"]) == (True, True, "bspa")
    assert mor_cli.check(model, result.model)


@pytest.mark.parametrize("method", ["bt", "hankel", "modal"])
def test_a_named_method_is_held_to_the_accuracy_too(method):
    model = machine(4)
    result = mor_cli.reduce(model, method=method, accuracy="5%")
    assert result.report["method"] == method
    assert worst_share(model, result.model, np.geomspace(0.01, 1e4, 1500)) <= 0.05


@pytest.mark.parametrize("seed", range(2))
def test_a_weak_input_is_named_and_weighed(seed):
    B = machine(seed, 0).B * [1, 1e-5]
    B[:8, 1] = 0
    model, sweep = StateSpace(machine(seed).A, B, machine(seed, 0).C), np.geomspace(0.1, 1e3, 2000)
    plain, weighed = mor_cli.reduce(model, 8), mor_cli.reduce(model, 16, per_input=True)
    assert any("input 2 is off" in warning and "--per-input" in warning for warning in plain.report["warnings"])
    G = response(model, sweep)
    gap, size = (np.linalg.norm(each, axis=1).max(axis=0) for each in (G - response(weighed.model, sweep), G))
    assert weighed.report["errors"]["by_input"] == pytest.approx(gap / size, rel=0.01)
    assert weighed.report["objective"]["error"] == pytest.approx(max(gap / size), rel=0.01)
    assert max(gap / size) < 0.2


@pytest.mark.parametrize("seed", range(6))
def test_a_goal_is_never_worse_than_plain_truncation(seed):
    objective = mor_cli.reduce(machine(seed, 0.3), 5 + seed, per_output=True).report["objective"]
    assert objective["error"] <= 1.001 * objective["plain_bt_error"]


def test_a_share_does_not_add_signals_in_different_units():
    A, C = np.diag([-1.0, -2, -300]), [[1e3, 1e3, 0], [0, 0, 0.3]]
    model = StateSpace(A, np.ones((3, 1)), C, output_names=["speed [rpm]", "gap [m]"])
    assert response(mor_cli.reduce(model, rtol=0.05).model, [0])[0, 1, 0] == pytest.approx(1e-3, rel=0.05)
    assert not mor_cli.check(model, mor_cli.reduce(model, 2).model, max_rel_error=0.05)


def test_slight_friction_does_not_set_the_scale_of_a_servo():
    modes, sweep = machine(0, 0), np.geomspace(1, 3, 20)
    A = scipy.linalg.block_diag([[0, 1], [0, -1e-4]], modes.A)
    model = StateSpace(A, np.append([0, 1], modes.B[:, 0]), np.append([1, 0], modes.C[0]))
    reduced = mor_cli.reduce(model, rtol=1e-3).model
    assert response(reduced, sweep) == pytest.approx(response(model, sweep), abs=5e-3)


@pytest.mark.parametrize(("pole", "order"), [(0.0, 2), (0.5, 3)])
def test_a_hidden_pole_is_dropped_unless_it_grows(pole, order):
    model = StateSpace(np.diag([-1, -5, pole]), [1, 1, 0], [1, -2, 1])
    assert [mor_cli.reduce(model, **target).model.order for target in ({}, {"tol": 1e-6})] == [order, order]


def test_bspa_keeps_the_dc_gain_with_a_band_far_above_it():
    model = machine(1, 0)
    reduced = mor_cli.reduce(model, 2, method="bspa", band=(1e4, 1e6)).model
    assert response(reduced, [0]) == pytest.approx(response(model, [0]), rel=1e-9)


def test_a_useless_order_is_refused_with_one_that_works(mor):
    cards = "C1 a 0 1n\nL1 a m 2u\nC2 m 0 3n\nL2 m b 2u\nC3 b 0 1n"
    Path("lc.cir").write_text(f"* low-pass\n.subckt lc a b\n{cards}\n.ends\n")
    refused = mor("reduce", "lc.cir", "--order", 1, "--load", 50, "-o", "small.mat")
    assert (refused.code, "order 5" in refused.err, Path("small.mat").exists()) == (3, True, False)


def test_capacitors_share_their_charge_when_a_pin_floats(mor):
    wires = [f"R{k} n{k} n{k + 1} 1\nC{k} n{k + 1} top 1f\nCg{k} n{k + 1} 0 0.1f" for k in range(20)]
    Path("in.cir").write_text("\n".join(["* divider", ".subckt div n0 top", *wires, "Ct top 0 60f", ".ends\n"]))
    assert mor("reduce", "in.cir", "--band", "0:1MHz", "--order", 1, "-o", "out.cir").code == 3
    assert mor("reduce", "in.cir", "--band", "0:1MHz", "-o", "out.cir").code == 0
    impedances = response(mor_cli.load("out.cir"), [1e4])[0]
    assert impedances[1, 0] / impedances[0, 0] == pytest.approx(20 / 80, rel=0.01)


def test_passive_matrices_give_a_passive_subcircuit(mor):
    mor("sample", "ladder")
    assert mor("reduce", "ladder.mat", "--order", 6, "--port-kind", "impedance", "-o", "out.cir").code == 0
    assert response(mor_cli.load("out.cir"), np.geomspace(1e9, 1e13, 400)).real.min() >= 0


def test_a_batch_tells_a_named_method_from_the_default(mor):
    mor_cli.save(machine(0), "m.mat")
    runs = [mor("batch", "m.mat", "--out-dir", "out", "--json", *more) for more in ([], [], ["--method", "bt"])]
    assert [run.report["counts"]["skipped"] for run in runs] == [0, 1, 0]


def test_a_large_free_body_that_shows_only_its_velocity():
    assert run_trial(230, "free body").verdict == "right"


def test_weighing_the_ports_does_not_cost_a_subcircuit_its_passivity(mor):
    modes = machine(2, 0)
    mor_cli.save(StateSpace(modes.A, modes.B, modes.B.T), "m.mat")
    request = ("--order", 12, "--per-output", "--port-kind", "impedance", "-o", "out.cir", "--json")
    assert mor("reduce", "m.mat", *request).report["passive"]
    Z = response(mor_cli.load("out.cir"), np.geomspace(0.01, 1e4, 500))
    assert np.linalg.eigvalsh(Z + Z.conj().swapaxes(1, 2)).min() > -1e-9


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["cir", "mat"])
@pytest.mark.parametrize(("part", "seed"), [(netlists.package, 11), (netlists.pi_filter, 1), (netlists.capacitor, 2)])
def test_a_part_whose_impedance_has_no_limit_is_right_under_load(mor, part, seed, extension):
    Path("part.cir").write_text(netlists.netlist(seed, [part])[1])
    assert mor("reduce", "part.cir", "-o", f"small.{extension}").code == 0
    assert loaded_gap(mor_cli.load("part.cir"), mor_cli.load(f"small.{extension}")) <= 0.01
    assert mor("check", "part.cir", f"small.{extension}").code == 0


def test_a_resonance_of_one_input_does_not_hide_its_steady_state():
    A = scipy.linalg.block_diag([[0, 1], [-1, -0.002]], -1)
    model = StateSpace(A, [[0, 0], [1, 0], [0, 1]], [[1, 0, 1]], [[0, 0]])
    accuracy = mor_cli.check(model, StateSpace(model.A, model.B, model.C, [[2, 0]])).report["accuracy"]
    assert accuracy["found"] == pytest.approx(np.sqrt(2), rel=1e-3)


@pytest.mark.parametrize("friction", [0.05, 0.3, 1.5])
def test_friction_of_any_size_leaves_a_servo_its_first_resonance(friction):
    modes = [[[0, 1], [-(speed**2), -0.02 * speed]] for speed in (60, 170, 400)]
    A = scipy.linalg.block_diag([[0, 1], [0, -friction]], *modes)
    model = StateSpace(A, np.tile([[0], [1]], (4, 1)), np.tile([[1, 0]], 4), 0)
    assert response(mor_cli.reduce(model).model, [60.0]) == pytest.approx(response(model, [60.0]), rel=0.01)


def test_a_band_in_which_the_response_is_lost_in_rounding_is_named_as_the_cause():
    model = StateSpace(*scipy.signal.tf2ss(*scipy.signal.butter(6, 1, analog=True)))
    with pytest.raises(mor_cli.ReductionError, match="lost in rounding"):
        mor_cli.reduce(model, band=(1e3, 1e4))


@pytest.mark.parametrize(
    ("cards", "right", "wrong"),
    [
        ("C1 a e 10u\nR1 e f {}\nL1 f 0 1n\nRk a 0 100meg\nRb a b 1m", "2m", "6m"),
        ("L1 a e .5n\nR1 e f 20m\nC1 f b 100n\nRk f b {}\nCa a 0 .2p\nCb b 0 .2p", "10meg", "20meg"),
    ],
)
def test_a_capacitors_series_resistance_and_its_leak_both_count(mor, cards, right, wrong):
    for name in (right, wrong):
        Path(f"{name}.cir").write_text(f"* part\n.subckt part a b\n{cards.format(name)}\n.ends\n")
    assert mor("check", f"{right}.cir", f"{right}.cir").code == 0
    assert mor("check", f"{right}.cir", f"{wrong}.cir").code == 1


def test_two_close_undamped_modes_do_not_raise_the_peak():
    def structure(speeds, shapes):
        K, shapes = np.diag(np.square(speeds)), np.array([shapes])
        return Structure(Mechanical(np.eye(len(K)), 0 * K, K, shapes.T, shapes, 0 * shapes, np.zeros((1, 1))))

    model, without_one = structure([1, 1.001, 3], [1, 1, 0.6]), structure([1, 1.001], [1, 1])
    # The lost mode at the edge of its window, over the pair at the lower edge of theirs.
    share = 0.36 / (9 * (1 - 0.995**2)) / (1 / (1 - 0.995**2) + 1 / (1.001**2 - 0.995**2))
    assert mor_cli.check(model, without_one, band=(0, 4)).report["accuracy"]["found"] == pytest.approx(share, rel=0.02)
