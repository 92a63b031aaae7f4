"""What `mor check` compares before any limit, and the default accuracy. The right values are closed forms."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la

import mor_cli
from mor_cli import MeasuredResponse, StateSpace, TimeResponse
from tests.generators import canonical_periodic, sparse_model, stable_model

LAG = {"A": -1.0, "B": 1.0, "C": 1.0}
STEP = (np.array([0.0, 5.0]), np.ones(2))


def modal(poles, B, C, D=None, **more):
    return StateSpace(np.diag(np.array(poles, float)), np.array(B, float), np.array(C, float), D, **more)


def failed(check):
    return [each["name"] for each in check.report["checks"] if not each["passed"]]


@pytest.fixture
def pair(mor):
    def check(full, reduced, *options):
        scipy.io.savemat("full.mat", LAG | full)
        scipy.io.savemat("small.mat", LAG | reduced)
        return mor("check", "full.mat", "small.mat", *options)

    return check


def test_no_limit_means_one_percent(pair):
    assert pair({}, {"C": 1.009}).code == 0
    report = pair({}, {"C": 1.011}, "--json").report
    assert not report["passed"]
    assert (report["accuracy"]["found"], report["accuracy"]["limit"]) == pytest.approx((0.011, 0.01))
    assert "output 1" in report["accuracy"]["where"]
    assert pair({}, {"C": 1.011}, "--accuracy", "1.2%").code == 0
    assert "accuracy" not in pair({}, {"C": 5.0}, "--require-stable", "--json").report
    assert pair({}, {}, "--accuracy", "5").refuses(2, "0.01 or 1%")


@pytest.mark.parametrize("side", ["output", "input"])
@pytest.mark.parametrize("size", [1e-3, 1e-14])
def test_a_weak_signal_counts_as_much_as_a_strong_one(side, size):
    def model(gain):
        weak = np.diag([1, size * gain])
        return modal([-1, -2], *((np.ones((2, 1)), weak) if side == "output" else (weak, np.ones((1, 2)))))

    report = mor_cli.check(model(1), model(1.05)).report
    assert report["accuracy"]["found"] == pytest.approx(0.05)
    assert report["errors"][f"by_{side}"] == pytest.approx([0, 0.05], abs=1e-9)


def test_a_signal_that_should_rest_must_rest():
    full = modal([-1, -2], [[1], [0]], np.eye(2))
    assert mor_cli.check(full, full)
    assert not mor_cli.check(full, modal([-1, -2], [[1], [0.1]], np.eye(2)))


def test_the_steady_state_counts_on_its_own_scale_unless_the_band_leaves_it_out():
    def resonator(direct):
        return StateSpace([[0, 1], [-100, -0.01]], [[0], [100]], [[1, 0]], direct)

    assert mor_cli.check(resonator(0), resonator(0.5)).report["accuracy"]["found"] == pytest.approx(0.5)
    assert mor_cli.check(resonator(0), resonator(0.5), band=(1, 20))


def test_an_output_beside_an_integrator_has_its_steady_state():
    def model(direct):
        A = la.block_diag(0, [[0, 1], [-100, -0.01]])
        return StateSpace(A, [[1], [0], [100]], [[1, 1, 0], [0, 1, 0]], [[0], [direct]])

    assert mor_cli.check(model(0), model(0.5)).report["accuracy"]["found"] == pytest.approx(0.5)


def test_slight_friction_sets_no_peak_but_a_fast_lag_may_go():
    servo = StateSpace(la.block_diag(-1e-4, [[0, 1], [-1e4, -2]]), [[1], [0], [1]], [[1, 0, 1]])
    assert not mor_cli.check(servo, StateSpace(-1e-4, 1, 1))
    assert mor_cli.check(servo, StateSpace(servo.A, servo.B, [[1.001, 0, 1]]))
    assert mor_cli.check(modal([-1, -2, -1e4], np.ones((3, 1)), [[1, 1, -2]]), modal([-1, -2], [[1], [1]], [[1, 1]]))


def test_a_circuit_is_judged_from_a_short_to_an_open():
    def divider(farads):
        Path("part.cir").write_text(f"* d\n.subckt d a b\nC1 a b {farads}\nC2 b 0 1f\nC3 a 0 1f\nR1 a 0 1e15\n.ends\n")
        return mor_cli.load("part.cir")

    assert mor_cli.check(divider(1e-15), divider(1.001e-15), band=(0, 1e6))
    assert not mor_cli.check(divider(1e-15), divider(1.2e-15), band=(0, 1e6))


def test_one_impedance_is_judged_at_each_point_down_to_its_noise():
    s = 1j * np.geomspace(1e3, 1e9, 400)
    noise = 1 + 0.02 * np.random.default_rng(0).standard_normal(len(s))
    data = MeasuredResponse(s.imag, (0.01 + 1 / (1e-5 * s + 1e-3)) * noise, kind="impedance")
    assert mor_cli.check(data, StateSpace(-100, 1e5, 1, 0.01))
    assert not mor_cli.check(data, StateSpace(-100, 1e5, 1, 0.013))


def test_a_thermal_impedance_is_judged_at_each_time():
    times = np.geomspace(1e-4, 10, 40)
    curve = TimeResponse(times, 1 - np.exp(-times) + 0.001 * (1 - np.exp(-1e4 * times)), kind="thermal")
    assert mor_cli.check(curve, modal([-1, -1e4], [[1], [1]], [[1, 10]]))
    assert not mor_cli.check(curve, StateSpace(-1, 1, 1))


def test_a_periodic_model_is_judged_in_each_signal():
    full = canonical_periodic(0, [3, 3])

    def scaled(gain):
        return mor_cli.PeriodicSystem(full.A, [B * [1, gain] for B in full.B], full.C, [D * [1, gain] for D in full.D])

    report = mor_cli.check(scaled(1e-6), scaled(1.05e-6)).report
    assert report["errors"]["by_input"] == pytest.approx([0, 0.05], abs=1e-6)
    assert report["accuracy"]["found"] == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize("gain", [1.0, 1.03])
def test_a_weak_output_of_a_large_model_is_resolved(gain):
    plain = sparse_model()
    small = mor_cli.reduce(plain, 20).model
    full = StateSpace(plain.A, plain.B, np.diag([1, 1, 1e-13]) @ plain.C, np.diag([1, 1, 1e-13]) @ plain.D)
    rows = np.diag([1, 1, 1e-13 * gain])
    reduced = StateSpace(small.A, small.B, rows @ small.C, rows @ small.D)
    assert mor_cli.check(full, reduced, solver="sparse").passed == (gain == 1)
    assert mor_cli.check(full, reduced, solver="sparse", max_output_error=0.01).passed == (gain == 1)


def test_operating_points(pair):
    hot = {"InputOffset": 2.0, "OutputOffset": 300.0}
    assert pair(hot, hot).code == 0
    assert "rests at 300 in the full model, and at 27" in pair(hot, hot | {"OutputOffset": 27.0}, "--max-error", 1).out
    assert pair(hot, {"InputOffset": 0.0, "OutputOffset": 298.0}).code == 0  # another point of the same line
    assert pair(hot, hot | {"InputOffset": 3.0}).code == 1
    assert "--var InputOffset=0 --var OutputOffset=0" in pair(hot, {}).out
    assert pair(hot, {}, "--var", "InputOffset=0", "--var", "OutputOffset=0").code == 0


@pytest.mark.parametrize(("source", "code"), [("V1 a 0 3.3", 0), ("V1 a 0 12", 1), ("V1 a 0 0", 1)])
@pytest.mark.parametrize("limit", [(), ("--load", 50, "--max-error", 0.01)])
def test_a_supply_keeps_its_voltage(source, code, limit, mor):
    deck = "* supply\n.subckt supply out\n{}\nR1 a out 0.1\nC1 out 0 10u\n.ends\n"
    Path("full.cir").write_text(deck.format("V1 a 0 3.3"))
    Path("small.cir").write_text(deck.format(source))
    assert mor("check", "full.cir", "small.cir", *limit).code == code


def test_a_record_shows_its_offset():
    times = np.linspace(0, 8, 80)
    record = TimeResponse(times, 294 - np.exp(-times), offset=293)
    for offset, passes in ((293.0, True), (20.0, False)):
        scipy.io.savemat("fit.mat", LAG | {"InputOffset": 0.0, "OutputOffset": offset})
        assert mor_cli.check(record, mor_cli.load("fit.mat")).passed == passes


def test_units(pair):
    assert pair({"InputName": "force [N]"}, {"InputName": "force [kN]"}).refuses(2, "force [N]", "force [kN]")
    assert pair({"OutputName": "tip [m]"}, {"OutputName": "y [rad]"}).refuses(2, "one unit")
    assert pair({"InputName": "force [N]"}, {"InputName": "force"}).code == 0
    warm = {"OutputOffset": 20.0}
    assert pair({"OutputName": "T [K]"}, {"OutputName": "T [degC]"}).code == 0
    assert pair(warm | {"OutputName": "T [K]"}, warm | {"OutputName": "T [degC]"}).refuses(2, "one unit")


def test_units_of_time(pair, mor):
    assert pair({"TimeUnit": "hours"}, {}).refuses(2, "hours", "seconds", "--var TimeUnit=0")
    times = np.linspace(0, 400, 41)
    np.savetxt("step.csv", np.c_[times, 1 - np.exp(-times / 60)], delimiter=",", header="time (s),y", comments="")
    for rate, code in ((1.0, 0), (1 / 60, 1)):
        scipy.io.savemat("model.mat", {"A": -rate, "B": rate, "C": 1.0, "TimeUnit": "minutes"})
        assert mor("check", "step.csv", "model.mat", "--read-as", "step").code == code


@pytest.mark.parametrize("pole", [0.5, 0.0])
@pytest.mark.parametrize("is_lost", [False, True])
@pytest.mark.parametrize("limit", [{}, {"signal": STEP, "max_signal_error": 0.01}, {"require_passive": True}])
def test_a_faint_lasting_pole_fails_any_check(pole, is_lost, limit):
    models = StateSpace(-1, 1, 1), modal([-1, pole], [[1], [1]], [[1, 1e-6]])
    assert not mor_cli.check(*(models[::-1] if is_lost else models), **limit)


def test_under_a_signal_an_unstable_pole_may_be_approximated():
    full, reduced = (modal([-1, pole], [[1], [1]], [[1, 1]]) for pole in (0.5, 0.5001))
    assert mor_cli.check(full, reduced, signal=STEP, max_signal_error=0.01)


@pytest.mark.parametrize("in_time", [False, True])
def test_data_must_show_a_lasting_pole(in_time):
    def data(poles, residues):
        poles, at = np.array(poles), np.linspace(0, 6, 60)[:, None]
        if in_time:
            return TimeResponse(at, (residues * np.expm1(poles * at) / poles).sum(axis=1))
        return MeasuredResponse(at + 0.1, (residues / (1j * (at + 0.1) - poles)).sum(axis=1))

    for pole in (0.5, 0.0):
        assert failed(mor_cli.check(data([-1], [1]), modal([-1, pole], [[1], [1]], [[1, 1e-6]]))) == ["same-poles"]
    assert mor_cli.check(data([-1, 0.5], [1, 0.3]), modal([-1, 0.5], [[1], [1]], [[1, 0.3]]))


def test_a_family_must_cover_the_range():
    full, narrow = (mor_cli.Family(StateSpace(-1, 1, 1), {"A_p": -0.1}, {"p": (0, high)}) for high in (100, 5))
    assert "parameter-range" in failed(mor_cli.check(full, narrow, max_error=0.1))
    assert mor_cli.check(narrow, full, max_error=0.1)


def test_a_report_names_no_bound_and_no_method_that_it_lacks(mor):
    model = stable_model(0)
    assert mor_cli.reduce(model, 3).report["bound_kind"] == "guaranteed"
    assert mor_cli.reduce(model, 3, method="modal").report["bound_kind"] is None
    assert mor_cli.reduce(model, 3, band=(0, 1)).report["bound_kind"] is None
    at = np.linspace(0.1, 9, 50)
    assert mor_cli.reduce(MeasuredResponse(at, 1 / (1j * at + 1)), 1).report["method"] == "vector-fitting"
    assert mor_cli.reduce(TimeResponse(at, 1 - np.exp(-at)), 1).report["method"] == "exponential-fitting"
    mor_cli.save(modal([0.5, -1, -2, -9], np.ones((4, 1)), np.ones((1, 4))), "unstable.mat")
    assert "(1 unstable or marginal)" in mor("reduce", "unstable.mat", "--order", 2, "--method", "ncf").text


def test_the_plain_error_of_a_fit_goes_beyond_its_horizon():
    times = np.geomspace(1e-3, 100, 60)
    values = 2 - np.exp(-10 * times) - np.exp(-times / 20)
    result = mor_cli.reduce(TimeResponse(times, values, offset=0), 1, horizon=0.5)
    A, B, C = (float(getattr(result.model, name)[0, 0]) for name in "ABC")
    gaps = np.abs(values - B * C * np.expm1(A * times) / A - result.model.D[0, 0])
    assert result.report["errors"]["hinf"] == pytest.approx(gaps.max())
    assert result.report["objective"]["error"] == pytest.approx(gaps[times <= 0.5].max())


@pytest.mark.parametrize(
    "export", [["small.mo"], ["small.c", "--step", 60], ["small.fmu", "--source-only"], ["small.cir"]]
)
def test_an_export_of_a_model_in_hours_is_checked_in_its_units_and_offsets(export, mor):
    room = LAG | {"TimeUnit": "hours", "InputName": "heat [W]", "InputOffset": 5.0, "OutputOffset": 290.0}
    scipy.io.savemat("room.mat", room)
    for name, change in (
        ("slow", {"TimeUnit": "days"}),
        ("cold", {"OutputOffset": 280.0}),
        ("kilo", {"InputName": "heat [kW]"}),
    ):
        scipy.io.savemat(f"{name}.mat", room | change)
    kind = ["--port-kind", "signal"] if export == ["small.cir"] else []
    assert mor("convert", "room.mat", *export, *kind).code == 0
    assert mor("check", "room.mat", export[0]).code == 0
    assert mor("convert", "room.mat", *export, *kind, "--operating-point").code == 0
    codes = [mor("check", f"{name}.mat", export[0]).code for name in ("room", "slow", "cold", "kilo")]
    assert codes == [0, 1, 1, 0 if kind else 2]  # a subcircuit states no units


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_a_second_order_result_does_not_lose_a_growing_mode_beyond_its_band(solver):
    K = np.diag(np.arange(1.0, 41) ** 2) - np.eye(40, k=1) / 9 - np.eye(40, k=-1) / 9
    damping, port = np.diag([*[0.02] * 39, -1.0]), np.ones((40, 1))
    scipy.io.savemat("wing.mat", {"M": np.eye(40), "K": K, "damping": damping, "B": port, "Cp": port.T})
    wing, options = mor_cli.load("wing.mat"), {"band": (0, 2.5), "solver": solver}
    with pytest.raises(mor_cli.ReductionError, match=r"lacks the full model's unstable pole at s = 0\.5"):
        mor_cli.reduce(wing, 6, method="modal", second_order=True, **options)
    assert mor_cli.reduce(wing, 8, **options).report["unstable_order"] == 2


def part(body, pins="a"):
    Path("part.cir").write_text(f"* part\n.subckt part {pins}\n{body}\n.ends\n")
    return mor_cli.load("part.cir")


@pytest.mark.parametrize(
    "body", ["R1 a b 10\nC1 b 0 {}n", "R1 a b 1k\nC1 b 0 {}u", "R1 a b 0.01\nL1 b c 1n\nC1 c 0 {}u"]
)
def test_a_capacitor_with_no_path_to_ground_is_an_integrator(body):
    assert mor_cli.check(part(body.format(1)), part(body.format(1.0001))).report["unstable_order"] == 1
    assert mor_cli.check(part(body.format(1)), part(body.format(1)), max_rel_error=1e-6)
    assert mor_cli.check(part(body.format(1)), part(body.format(1.0001)))
    assert not mor_cli.check(part(body.format(1)), part(body.format(1.05)))


@pytest.mark.parametrize("options", [{}, {"band": (6e6, 6e7)}, {"band": (6e6, 6e7), "max_output_error": 0.01}])
def test_a_milliohm_counts_beside_a_leak_of_a_gigaohm(options):
    body = "R1 a b {}m\nL1 b c 1n\nC1 c 0 2u\nR2 c 0 1g"
    assert mor_cli.check(part(body.format(4)), part(body.format(4.001)), **options)
    assert not mor_cli.check(part(body.format(4)), part(body.format(8)), **options)


def test_an_output_with_only_lasting_poles_has_a_scale_of_its_own():
    assert mor_cli.check(StateSpace(0, 1, 1), StateSpace(0, 3, 1 / 3))
    full, wrong = (modal([0, -1], [[1], [1]], [[1e-3, extra], [0, 1e5]]) for extra in (0, 0.04))
    assert not mor_cli.check(full, wrong)
    assert not mor_cli.check(full, wrong, max_output_error=0.01)
    resting, moving = (modal([-1, -2], [[1], [gain]], np.eye(2)) for gain in (0, 0.1))
    assert not mor_cli.check(resting, moving, max_output_error=0.01)


def test_integrators_are_the_same_in_any_coordinates_and_as_a_subcircuit():
    A, B, C = np.eye(2, k=1), np.eye(2, 1, -1), np.eye(1, 2)
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((2, 2)))[0]
    assert mor_cli.check(StateSpace(A, B, C), StateSpace(Q @ A @ Q.T, Q @ B, C @ Q.T))
    mor_cli.save(pi := StateSpace(0, 1, 0.3, 2), "block.cir", port_kind="signal")
    assert mor_cli.check(pi, mor_cli.load("block.cir"))


def test_coarse_data_are_not_noise_and_noise_hides_no_bias():
    times = np.geomspace(1e-3, 10, 8)
    assert not mor_cli.check(TimeResponse(times, 1 - np.exp(-times), kind="thermal"), StateSpace(-1, 1, 1.3))
    s = 1j * np.geomspace(1, 1e3, 300)
    noisy = MeasuredResponse(
        s.imag, (1 + 0.02 * np.random.default_rng(1).standard_normal(300)) / (s + 9), kind="impedance"
    )
    assert mor_cli.check(noisy, StateSpace(-9, 1, 1))
    assert mor_cli.check(noisy, StateSpace(-9, 1, 1.04)).report["accuracy"]["found"] >= 0.04


def test_names_pair_across_case_and_punctuation():
    def model(*names):
        return modal([-1, -2], [[1], [1]], np.eye(2), output_names=names)

    assert not mor_cli.check(model("Arm.x", "Arm.y"), model("arm_y", "arm_x"))


def test_lasting_poles_must_be_of_a_kind_under_a_signal():
    def model(block):
        return StateSpace(la.block_diag(-1, block), np.ones((3, 1)), [[1, 1e-6, 0]])

    assert not mor_cli.check(model(np.eye(2, k=1)), model([[0, 50], [-50, 0]]), signal=STEP, max_signal_error=0.01)


def test_a_free_body_is_not_grounded():
    def bar(spring):
        scipy.io.savemat(
            "bar.mat", {"M": np.eye(2), "K": np.diag([spring, 1e4]), "B": [[1e-2], [1]], "Cp": [[1e-2, 1]]}
        )
        return mor_cli.load("bar.mat")

    assert mor_cli.check(bar(0.0), bar(0.0), band=(50, 150))
    assert not mor_cli.check(bar(0.0), bar(25.0), band=(50, 150))


def test_an_unstable_pole_must_cancel_in_a_weak_output_too():
    full, reduced = (modal([-1, 2], [[1], [1]], [[1, 1], [1e-9, 1e-9 * gain]]) for gain in (1, 1.01))
    assert not mor_cli.check(full, reduced, max_error=1)


def test_the_rounding_of_an_inductor_is_no_error_of_the_port_behind_it():
    body = "R1 a m 0.1\nL1 m b 10u\nC1 b 0 {}u"
    assert mor_cli.check(part(body.format(100), "a b"), part(body.format(100.01), "a b"))
    assert not mor_cli.check(part(body.format(100), "a b"), part(body.format(105), "a b"))
