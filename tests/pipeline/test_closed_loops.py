"""With --plant, the limits apply to the closed loops themselves. The references are sweeps of their formulas."""

import numpy as np
import pytest
import scipy.signal

import mor_cli
from mor_cli import StateSpace

S = 1j * np.geomspace(1e-3, 1e3, 40_001)
PLANT = [1], [1, 3, 3, 1]


def system(numerator, denominator, **more):
    if len(denominator) == 1:
        return StateSpace(-1, 0, 0, numerator[0], **more)
    return StateSpace(*scipy.signal.tf2ss(numerator, denominator), **more)


def at(numerator, denominator, points=S):
    return np.polyval(numerator, points) / np.polyval(denominator, points)


def change(plant, first, second):
    return np.abs(1 / (1 + plant * first) - 1 / (1 + plant * second)).max()


def test_the_exact_change_counts_where_the_first_order_is_small():
    notch = [1, 1e-4, 1], [1, 0.2, 1]
    report = mor_cli.check(system([1], [1]), system(*notch), plant=system([100], [1]), max_error=0.05).report
    assert report["errors"]["closed_loop"] == pytest.approx(change(100, 1, at(*notch)), rel=1e-2)
    assert report["objective"]["error"] < 0.05
    assert not report["passed"]


@pytest.mark.parametrize("limit", [{}, {"max_error": 0.01}])
def test_integral_gains_may_differ(limit):
    full, reduced = ([1, 1], [1, 0]), ([1, 0.999], [1, 0])
    result = mor_cli.check(system(*full), system(*reduced), plant=system(*PLANT), **limit)
    assert result.report["errors"]["closed_loop"] == pytest.approx(
        change(at(*PLANT), at(*full), at(*reduced)), rel=1e-4
    )
    assert result


def test_a_plant_that_the_full_controller_loses_is_no_pass():
    controller, plants = system([100], [1, 50]), [system([1], [1, -pole]) for pole in (1, 5)]
    result = mor_cli.check(controller, controller, plant=plants, max_error=0.01)
    assert [each["name"] for each in result.report["checks"] if not each["passed"]] == ["stable-full-loop"]


def test_a_discrete_controller_samples_a_continuous_plant():
    full, reduced = ([1.1, -1], [1, -1]), ([1.15, -1.05], [1, -1])
    points = np.exp(1j * np.geomspace(1e-4, np.pi, 40_001))
    numerator, denominator, _ = scipy.signal.cont2discrete(PLANT, 0.2)
    report = mor_cli.check(system(*full, dt=0.2), system(*reduced, dt=0.2), plant=system(*PLANT)).report
    expected = change(at(numerator[0], denominator, points), at(*full, points), at(*reduced, points))
    assert report["errors"]["closed_loop"] == pytest.approx(expected, rel=1e-4)


def test_the_response_to_a_reference_counts():
    def controller(feedforward):
        return StateSpace(0, [[-1, 1]], 0.3, [[-feedforward, 1]], input_names=["r", "y"], output_names=["u"])

    plant = system(*PLANT, input_names=["u"], output_names=["y"])
    report = mor_cli.check(controller(1.0), controller(0.9), plant=plant).report
    expected = np.abs(0.1 * at(*PLANT) / (1 + at(*PLANT) * at([1, 0.3], [1, 0]))).max()
    assert report["errors"]["closed_loop"] == pytest.approx(expected, rel=1e-4)


def test_a_slip_in_a_name_is_no_reference():
    def static(**names):
        return StateSpace(-np.eye(2), np.eye(2), np.eye(2), **names)

    with pytest.raises(mor_cli.InputError, match="rol are not among"):
        mor_cli.check(
            *[static(input_names=["pitch", "rol"])] * 2, plant=static(output_names=["roll", "pitch"]), max_error=1
        )


@pytest.mark.parametrize("is_named", [True, False])
def test_a_generalized_plant_is_judged_through_its_other_signals(is_named):
    """z is the control effort, which shows a change of the controller that the slow plant hides from the loop."""
    names = {"input_names": ["w", "u"], "output_names": ["z", "y"]} if is_named else {}
    plant = StateSpace(-1, [[0, 1e-3]], [[0], [1]], [[0, 1], [1, 0]], **names)
    own = {"input_names": ["y"], "output_names": ["u"]} if is_named else {}
    full, reduced = system([-200], [1, 200], **own), system([-1], [1], **own)
    assert mor_cli.check(full, reduced, plant=plant, feedback="positive", max_error=0.01)
    report = mor_cli.check(full, reduced, plant=plant, feedback="positive").report
    assert report["accuracy"]["found"] == pytest.approx(1, rel=1e-2)
    if not is_named:
        with pytest.raises(mor_cli.InputError, match="--feedback positive"):
            mor_cli.check(full, reduced, plant=plant)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_verdict_does_not_depend_on_the_units_of_the_signals(unit):
    def with_reference(gain):
        return StateSpace(0, [[-unit * gain, 1]], 0.3, input_names=["r", "y"], output_names=["u"])

    plant = system(*PLANT, input_names=["u"], output_names=["y"])
    assert mor_cli.check(with_reference(1), with_reference(1.001), plant=plant)
    assert not mor_cli.check(with_reference(1), with_reference(1.05), plant=plant)

    def two_loops(gain):
        return StateSpace(-np.eye(2), np.diag([gain, 1 / unit]), np.eye(2))

    coupled = StateSpace(-np.eye(2), [[1, 0.5], [0.5, 1]], np.diag([1, unit]))
    assert mor_cli.check(two_loops(1), two_loops(1.001), plant=coupled)
    assert not mor_cli.check(two_loops(1), two_loops(1.1), plant=coupled)


def test_an_integrator_outside_the_loop_does_not_count():
    motor = StateSpace([[-1, 0], [1, 0]], [[1], [0]], np.eye(2), input_names=["u"], output_names=["speed", "angle"])
    controller = system([1, 1], [1, 0], input_names=["speed"], output_names=["u"])
    assert mor_cli.check(controller, controller, plant=motor)


@pytest.mark.parametrize("is_actuator", [True, False])
@pytest.mark.parametrize("entry", [(0, 1), (1, 0)])
def test_a_cross_term_between_separate_loops_fails_in_any_units(is_actuator, entry):
    drive, sense = (np.diag([1, 1e4 if is_actuator == side else 1]) for side in (True, False))
    plant = StateSpace(-np.eye(2), drive, sense)
    crossed = np.eye(2)
    crossed[entry] = 0.3
    full, reduced = (
        StateSpace(-np.eye(2), B @ np.linalg.inv(sense), np.linalg.inv(drive)) for B in (np.eye(2), crossed)
    )
    assert not mor_cli.check(full, reduced, plant=plant)
