"""What a check in time takes for evidence: own scales, loads, offsets, and a signal that moves something."""

from pathlib import Path

import numpy as np
import pytest

import mor_cli
from mor_cli import PeriodicSystem, StateSpace
from mor_cli.models.base import OperatingPoint, with_labels

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STEP = [0, 5], [1, 1]


def checked(full, reduced, signal=STEP, **options):
    return mor_cli.check(full, reduced, signal=signal, max_signal_error=0.01, **options).report


@pytest.mark.parametrize("kind", ["continuous", "discrete", "periodic"])
@pytest.mark.parametrize(("in_b", "in_c"), [(1e-16, 1), (1, 1e-16), (1e-30, 1e14)])
def test_a_small_output_is_judged_on_its_own_scale(in_b, in_c, kind):
    def model(factor):
        A, B, C = np.diag([-0.5, -0.2]), np.array([[1], [in_b]]), np.diag([1, factor * in_c])
        if kind == "periodic":
            return PeriodicSystem([A, A / 2], [B, B], [C, C], dt=1)
        return StateSpace(A, B, C, dt=int(kind == "discrete"))

    assert checked(model(1), model(-1))["signal"]["by_output"] == pytest.approx([0, 2])
    assert checked(model(1), model(1.005))["passed"]


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_an_output_that_is_zero_by_symmetry_is_at_rest(solver):
    A = np.eye(7, k=1) + np.eye(7, k=-1) - 2.1 * np.eye(7)
    bridge = StateSpace(A, np.eye(7)[3], [np.eye(7)[3], np.eye(7)[1] - np.eye(7)[5]])
    report = checked(bridge, mor_cli.reduce(bridge, 4).model, solver=solver)
    assert report["passed"] and report["signal"]["by_output"][1] is None


@pytest.mark.parametrize(
    ("dt", "signal", "cause"),
    [
        (0, ([0, 5], [[0, 0], [0, 0]]), "zero throughout"),
        (0, ([0, 5], [[0, 1], [0, 1]]), "other inputs"),
        (1, ([0, 1.2, 1.5, 1.8, 5], np.outer([0, 0, 1, 0, 0], [1, 1])), "every step"),
    ],
)
def test_a_signal_that_moves_nothing_is_no_pass(dt, signal, cause):
    report = checked(*(StateSpace(-0.5, [[gain, 0]], 1, dt=dt) for gain in (1, -7)), signal)
    assert not report["passed"] and cause in report["checks"][-1]["message"]


def test_the_worst_load_counts():
    """Just after the step, the capacitor is a short, and the resistor R reflects (R − load)/(R + load)."""
    for name, ohms in (("full", 5), ("small", 6)):
        Path(f"{name}.cir").write_text(f".subckt part p\nR1 p q {ohms}\nR2 q 0 1g\nC1 q 0 1u\n.ends\n")
    models = mor_cli.load("full.cir"), mor_cli.load("small.cir")
    assert checked(*models)["passed"]
    report = checked(*models, load=[5, 1000])
    assert report["signal"]["error"] == pytest.approx(1 / 11, rel=1e-5) and not report["passed"]


def about(inputs, outputs):
    return with_labels(StateSpace(-1, 1, 1), operating_point=OperatingPoint(np.array([inputs]), np.array([outputs])))


def test_each_model_has_its_own_offsets():
    result = mor_cli.simulate(about(5.0, 300.0), about(4.0, 20.0), signal=([0, 5], [6, 6]), operating_point=True)
    rise = -np.expm1(-result.times)
    assert np.c_[result.outputs, result.reduced_outputs] == pytest.approx(np.c_[300 + rise, 20 + 2 * rise])
    assert result.report["signal"]["error"] == pytest.approx(280 / rise[-1])


def test_a_model_without_offsets_takes_the_first_ones():
    result = mor_cli.simulate(about(5.0, 300.0), StateSpace(-1, 1, 1), signal=STEP, operating_point=True)
    assert result.reduced_outputs == pytest.approx(result.outputs)
    assert any("takes that of the first" in note for note in result.report["notes"])


@pytest.mark.parametrize(("dt", "jump", "step"), [(0.3, 0.9, 3), (0.7, 2.1, 3), (1 / 3, 0.6666666667, 2), (1, 2.01, 3)])
def test_a_discrete_model_takes_a_jump_at_its_step(dt, jump, step):
    result = mor_cli.simulate(StateSpace(0, 0, 0, 1, dt=dt), signal=([0, jump, jump, 6 * dt], [0, 0, 1, 1]))
    assert result.outputs.ravel().tolist() == [0] * step + [1] * (7 - step)


def test_a_duration_that_ends_on_a_jump_makes_no_ramp_of_it():
    result = mor_cli.simulate(StateSpace(-1, 1, 1), signal=([0, 1, 1, 2], [0, 0, 1, 1]), duration=1)
    assert not result.outputs.any()
