"""Every error that is called solved or iterated comes from the one confirmer, by its one rule."""

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import mor_cli
from mor_cli import Family, MeasuredResponse, ReductionError, StateSpace, TimeResponse
from mor_cli.judge import confirm
from mor_cli.judge.claims import Basis
from mor_cli.judge.confirm import Expected, Side, Solves
from mor_cli.response import Samples, Tabulated
from mor_cli.response.direct import DirectResponse
from tests.generators import canonical_periodic, second_difference, sparse_model, stable_model
from tests.references import response

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAGS = StateSpace(np.diag([-1.0, -4, -20]), np.ones(3), [1, 2, 3])


def reduced(model, order, **options):
    return lambda mor: mor_cli.reduce(model(), order, **options).report


def checked(full, small, **options):
    return lambda mor: mor_cli.check(full, small, **options).report


def undamped():
    K, port = abs(sparse.csc_array(second_difference(12)).toarray()), np.eye(12, 1)
    scipy.io.savemat("chain.mat", {"K": K, "M": np.eye(12), "B": port, "Cp": port.T})
    return mor_cli.load("chain.mat")


def circuit():
    mor_cli.save(LAGS, "circuit.mat")
    return mor_cli.load("circuit.mat", port_kind="impedance")


def measured():
    frequencies = np.geomspace(0.01, 100, 60)
    return MeasuredResponse(frequencies, np.array([response(LAGS, w) for w in frequencies]))


def record():
    times = np.linspace(0, 8, 200)
    return TimeResponse(times, 2 - np.exp(-times) - np.exp(-5 * times))


def family():
    return Family(LAGS, {"A_p": -np.eye(3)}, {"p": (0, 1)})


def exported(mor):
    mor_cli.save(LAGS, "lags.mat")
    ran = mor(
        "reduce", "lags.mat", "--order", 2, "--verify", "none", "-o", "small.cir", "--port-kind", "signal", "--json"
    )
    if ran.code == 3:
        raise ReductionError(ran.err)
    return ran.report


# For each route, how to get its report, and the claims of it that must be confirmed.
PLAIN = ["errors.hinf", "errors.dc_gain", "errors.by_output"]
OBJECTIVE = ["objective.error"]
ROUTES = {
    "dense": (reduced(lambda: stable_model(0), 3), [*PLAIN, "errors.h2", "errors.step_ise", "errors.hankel"]),
    "sparse": (reduced(sparse_model, 4, solver="sparse"), ["errors.hinf"]),
    "band": (reduced(lambda: stable_model(0), 3, band=(0.5, 2)), OBJECTIVE),
    "sparse in a band": (reduced(sparse_model, 4, solver="sparse", band=(0, 50)), OBJECTIVE),
    "undamped": (reduced(undamped, 12, band=(0, 0.6)), OBJECTIVE),
    "weighted": (reduced(lambda: LAGS, 1, input_weight=StateSpace(-1, 1, 1)), OBJECTIVE),
    "relative": (reduced(lambda: LAGS, 2, relative=True), OBJECTIVE),
    "per output": (reduced(lambda: stable_model(0), 3, per_output=True), OBJECTIVE),
    "loaded": (reduced(circuit, 2, load=2.0), [*OBJECTIVE, "errors.loaded"]),
    "measured": (reduced(measured, 2), ["errors.hinf", "errors.rms", "errors.by_output"]),
    "record": (reduced(record, 1), ["errors.hinf", "errors.rms", "errors.by_output"]),
    "periodic": (reduced(lambda: canonical_periodic(0, [4, 4]), 2), ["errors.hinf"]),
    "family": (reduced(family, 2), ["errors.hinf", "family.error"]),
    "export": (exported, ["export.error"]),
    "check": (checked(LAGS, StateSpace(-1, 1, 1.5)), PLAIN),
    "signal": (lambda mor: mor_cli.simulate(LAGS, StateSpace(-1, 1, 1.5)).report, ["signal.error"]),
}


def confirmed_errors(report):
    names = {name for name, basis in report["claims"].items() if basis in ("solved", "iterated")}
    return {name for name in names if name.startswith("errors.") or name.endswith((".error", ".rms"))}


def no_values(side, places, tolerance, insist):
    return Samples.unknown(len(places), side.response.at(side.points(places), np.inf).values.shape[1:], True)


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_confirms_its_errors(route, mor):
    run, claims = ROUTES[route]
    assert confirmed_errors(run(mor)) >= set(claims)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("name", "disabled"), [("evaluate", no_values), ("confirmed_basis", lambda _: Basis.FORECAST)])
def test_no_route_does_without_the_confirmer(name, disabled, route, mor, monkeypatch):
    monkeypatch.setattr(confirm, name, disabled)
    try:
        claimed = confirmed_errors(ROUTES[route][0](mor))
    except ReductionError:
        claimed = set()
    assert not claimed


def test_an_unbounded_error_gets_its_basis_there_too(monkeypatch):
    run = checked(LAGS, StateSpace(1, 1, 1))
    assert "errors.hinf" in confirmed_errors(run(None))
    monkeypatch.setattr(confirm, "confirmed_basis", lambda _: Basis.FORECAST)
    assert not confirmed_errors(run(None))


class Blurred(Tabulated):
    """Its last value is uncertain by a half."""

    def at(self, points, tolerance, insist=False):
        return super().at(points, tolerance)._replace(uncertainty=np.where(points == self.points[-1], 0.5, 0.0))


@pytest.mark.parametrize(
    ("expected", "from_below", "found"),
    [
        (Expected(3.0, 1), False, (2.0, 1, Basis.SOLVED)),
        (Expected(1.0, 0), False, (2.0, 1, Basis.SOLVED)),
        (Expected(2.001, 0.9), False, (2.001, 0.9, Basis.SOLVED)),
        (Expected(1.5, 0.9), False, (2.0, 1, Basis.SOLVED)),
        (Expected(2.01, 0.9), False, (2.01, 0.9, Basis.FORECAST)),
        (Expected(3.0, np.inf, is_limit=True), False, (2.0, 1, Basis.SOLVED)),
        (Expected(3.0, 1), True, (3.0, 1, Basis.FORECAST)),
        (Expected(9.0, 2), False, (9.0, 2, Basis.FORECAST)),
    ],
)
def test_the_rule(expected, from_below, found):
    rows, values = np.arange(3), np.array([1.0, 2, 9]).reshape(3, 1, 1)
    solves = Solves(Side(Blurred(rows, values)), Side(Tabulated(rows, 0 * values)), 1e-6, rows)
    assert confirm.peak(solves, expected, from_below=from_below)[:3] == found


def test_a_member_that_cannot_be_solved_keeps_its_forecast(monkeypatch):
    """Both values are then zero, and their difference is no error of zero."""
    small = Family(StateSpace(-1, 1, 1.5), {"A_p": -1}, {"p": (0, 1)})
    error = mor_cli.check(family(), small).report["family"]["error"]
    monkeypatch.setattr(DirectResponse, "at", lambda self, points, *_: Samples.unknown(len(points), (1, 1), True))
    report = mor_cli.check(family(), small).report
    assert (report["family"]["error"], report["claims"]["family.error"]) == (pytest.approx(error), "forecast")
