import ast
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_array_equal

import mor_cli
from tests.generators import stable_model

# Each module may import from its own layer and those before it.
LAYERS = [
    "errors version tolerances phrases",
    "quantities runtime",
    "linalg",
    "poles",
    "models",
    "options",
    "reports",
    "analysis",
    "formats samples",
    "response",
    "transfers",
    "judge",
    "splitting",
    "surrogates exports",
    "balancing curves simulation",
    "methods",
    "kinds",
    "pipeline",
    "api",
    "batch",
    "__init__",
    "commands",
    "__main__",
]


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


@pytest.mark.parametrize("arguments", [{"order": 2.5}, {"order": 2, "method": "pod"}, {"tol": "small"}, {}])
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


def test_the_judge_knows_nothing_of_the_reduction():
    order = [name for names in LAYERS for name in names.split()]
    later = order[order.index("judge") + 1 :]
    assert {"splitting", "surrogates", "balancing", "methods", "pipeline"} <= set(later)
    assert order.index("response") < order.index("judge")


def test_imports_run_one_way():
    package = Path(mor_cli.__file__).parent
    height = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            modules = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [a.name for a in node.names]
                if isinstance(node, ast.Import)
                else []
            )
            for top, *rest in (module.split(".") for module in modules):
                if top == "mor_cli" and rest:
                    assert rest[0] == own or height[rest[0]] < height[own], f"{path} imports {rest[0]}"
                assert top not in ("click", "rich") or own in ("commands", "reports"), f"{path} imports {top}"
