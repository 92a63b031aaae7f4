"""Each way to a surrogate, reached through the table. Truth is a direct solve."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import mor_cli
from benchmarks import fields
from mor_cli.samples import generate
from mor_cli.surrogates import ways

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def from_family(family, **sizes):
    matrices = family(np.random.default_rng(5), **sizes)[0]
    return mor_cli.StateSpace(*(matrices[role] for role in "ABC"), E=matrices.get("E"))


def solved(model, frequency):
    E = sparse.eye_array(model.order) if model.E is None else sparse.csc_array(model.E)
    return model.C @ spsolve(1j * frequency * E - sparse.csc_array(model.A), model.B).reshape(model.B.shape) + model.D


@pytest.mark.parametrize(
    ("way", "build", "request_"),
    [
        ("elimination", lambda: generate("grid", 1050), {"order": 20}),
        ("projection for the goal", lambda: generate("room", 1500), {"order": 20, "band": "10:70Hz"}),
        (
            "projection for the goal",
            lambda: from_family(fields.coupled_lines, sections=200),
            {"order": 20, "band": "0:1GHz"},
        ),
        ("projection", lambda: generate("bar", 1200), {"order": 12}),
        ("low-rank Gramians", lambda: generate("pde", 1200), {"order": 5}),
    ],
)
def test_the_table_picks_a_way_whose_error_is_true(way, build, request_, monkeypatch):
    taken = []

    def spied(row):
        return row._replace(build=lambda problem: taken.append(row.name) or row.build(problem))

    monkeypatch.setattr(ways, "WAYS", tuple(map(spied, ways.WAYS)))
    model = build()
    result = mor_cli.reduce(model, **request_)
    assert taken == [way]
    goal = result.report.get("objective") or result.report["errors"] | {"error": result.report["errors"]["hinf"]}
    frequency = goal["peak_frequency"]
    gap = np.linalg.norm(solved(model, frequency) - solved(result.model, frequency), 2)
    assert gap == pytest.approx(goal["error"], rel=1e-2)


def test_a_grid_keeps_its_one_integrator_and_invents_no_unstable_pole():
    result = mor_cli.reduce(generate("grid", 400), 20, solver="sparse")
    poles = np.sort(np.linalg.eigvals(result.model.A).real)
    assert (result.report["unstable_order"], abs(poles[-1]) < 1e-8, poles[-2] < -0.01) == (1, True, True)
