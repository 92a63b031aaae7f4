import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_array_equal

import mor_cli
from tests.generators import stable_model


@pytest.mark.parametrize("dt", [None, 0.1, True])
def test_scipy_objects_in_and_out(dt):
    model = stable_model(0, discrete=bool(dt))
    system = scipy.signal.StateSpace(model.A, model.B, model.C, model.D, **({"dt": dt} if dt else {}))
    reduced = mor_cli.reduce(system, 3).model
    assert (type(reduced), reduced.dt) == (type(system), dt)
    assert_array_equal(reduced.A, mor_cli.reduce(model, 3).model.A)
    assert mor_cli.check(system, reduced, max_rel_error=1).passed


@pytest.mark.parametrize("dt", [0, 0.1, True])
def test_python_control_objects_in_and_out(dt):
    control = pytest.importorskip("control")
    model = stable_model(0, discrete=bool(dt))
    system = control.ss(model.A, model.B, model.C, model.D, dt, inputs=["thrust", "torque"])
    reduced = mor_cli.reduce(system, 3).model
    assert (type(reduced), reduced.nstates, reduced.dt, reduced.input_labels) == (
        control.StateSpace,
        3,
        dt,
        ["thrust", "torque"],
    )
    mor_cli.save(reduced, "small.mat")
    assert mor_cli.load("small.mat").input_names == ("thrust", "torque")


@pytest.mark.parametrize(
    "arguments", [{"order": 2.5}, {"order": 2, "method": "pod"}, {"tol": "small"}, {"accuracy": 1}]
)
def test_bad_arguments(arguments):
    with pytest.raises(mor_cli.InputError):
        mor_cli.reduce(stable_model(0), **arguments)


def test_models_are_immutable_copies():
    A = -np.eye(2)
    model = mor_cli.StateSpace(A, [1, 1], [1, 1])
    A[0, 0] = 5
    assert model.A[0, 0] == -1
    with pytest.raises(ValueError, match="read-only"):
        model.A[0, 0] = 5
    with pytest.raises(AttributeError):
        model.dt = 1
