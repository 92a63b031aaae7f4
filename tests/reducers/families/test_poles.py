"""The poles of a family that do not decay: a check compares them in every member, and a reduction keeps them."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from scipy import sparse

import mor_cli
from mor_cli import Family, StateSpace
from mor_cli.reducers.families.following import least_stable
from mor_cli.reducers.families.members import Axis
from mor_cli.response.peaks import WHOLE_AXIS
from tests.trials.family_models import member

UNIT = {"p": (0, 1)}


def lags(poles, slopes, weights, ranges=UNIT, dt=0):
    """Σ weights[k] / (s − poles[k] − p·slopes[k])."""
    model = StateSpace(np.diag(np.array(poles, float)), np.ones(len(poles)), weights, dt=dt)
    return Family(model, {"A_p": np.diag(np.array(slopes, float))}, ranges)


def failures(result):
    return " ".join(each["message"] for each in result.report["checks"] if not each["passed"])


def chain(size):
    """The stiffness of a free chain of unit springs."""
    links = sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1)
    return sparse.csc_array(links.T @ links)


def spot(size, place):
    return sparse.csc_array(([1.0], ([place], [place])), (size, size))


def stored(path):
    return {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}


@pytest.mark.parametrize(
    ("own", "other", "words"),
    [
        (4, -4, "lacks the full model's unstable pole"),
        (-4, 4, "has an unstable pole"),
        (4, 40, "lacks the full model's unstable pole"),
        (0, -1e-3, "lacks an integrator"),
        (-1e-3, 0, "has an integrator"),
        (4, 4.1, ""),
        (0, 0, ""),
    ],
)
def test_a_faint_pole_that_does_not_decay_needs_its_counterpart(own, other, words):
    unit = 1e-6 if own > other else 1e7
    full, reduced = (lags([-unit, pole * unit], [-unit, 0], [1, 1e-6]) for pole in (own, other))
    result = mor_cli.check(full, reduced, max_error=0.5)
    assert result.passed == (not words) and words in failures(result)


def test_a_lost_pole_in_discrete_time():
    full, reduced = lags([0.5, -1.2], [0.1, 0], [1, 1e-5], dt=0.1), lags([0.5], [0.1], [1], dt=0.1)
    assert "z = -1.2" in failures(mor_cli.check(full, reduced, max_error=0.1))


def test_an_integrator_that_no_port_sees_may_be_left_out():
    assert mor_cli.check(lags([-1, 0], [-1, 0], [1, 0]), lags([-1], [-1], [1]), max_error=1e-6).passed


@pytest.mark.parametrize(("steady", "start", "passes"), [(3, -0.51, True), (3, -0.95, False), (30, -0.51, False)])
def test_a_pole_may_cross_a_little_later_and_excuses_no_other(steady, start, passes):
    full, reduced = (lags([-1, *poles], [0, 0, 1], [1, 1e-9, 1e-9]) for poles in ((3, -0.5), (steady, start)))
    assert mor_cli.check(full, reduced, max_error=0.1).passed == passes


def test_the_stored_members_of_a_reduced_sweep_are_tested():
    full = lags([-1], [0], [1], {"p": (1, 1000)})
    gains = [StateSpace(-1, 1, gain) for gain in (1, 1, 1.3, 1, 1)]
    found = mor_cli.check(full, Family.sweep("p", [1, 699, 700, 701, 1000], gains), max_error=0.1).report["family"]
    assert found["error"] == pytest.approx(0.3) and found["at"]["p"] == pytest.approx(700)


def test_a_theorem_covers_the_range_that_was_asked_for():
    narrow, wide = (lags([-1], [0.1], [1], {"p": (0, high)}) for high in (5, 100))
    assert mor_cli.check(wide, narrow, require_stable=True).report["stable"] is False
    assert mor_cli.check(narrow, wide, require_stable=True).report["claims"]["stable"] == "theorem"


def rotor(coupling, ranges, unit=1.0):
    """A mode whose frequency passes those of four others. It flutters with the third if the coupling is skew."""
    K = np.diag([0.0, 0.3, 2, 7, 30])
    K[0, 3], K[3, 0] = abs(coupling), coupling
    nothing = np.zeros((5, 5))
    A = np.block([[nothing, np.eye(5)], [-K, -4e-4 * np.eye(5)]])
    terms = {"A_k": -unit * np.outer(np.eye(10)[5], np.eye(10)[0]), "B_b": np.eye(10)[6]}
    terms = {name: term for name, term in terms.items() if name[2:] in ranges}
    return Family(StateSpace(unit * A, np.eye(10)[6], np.eye(10)[1]), terms, ranges)


def test_a_narrow_flutter_is_found_in_the_full_family():
    fluttering, calm = (rotor(coupling, {"k": (0.05, 90)}, 1e4) for coupling in (-2e-3, 2e-3))
    assert np.linalg.eigvals(rotor(-2e-3, {"k": (1, 9)}).at(k=7).A).real.max() > 0
    assert "lacks the full model's unstable pole" in failures(mor_cli.check(fluttering, calm, max_error=0.1))


@pytest.mark.parametrize("coupling", [-2e-3, 2e-3])
def test_following_the_poles_tells_flutter_from_veering(coupling):
    family = rotor(coupling, {"b": (0, 1), "k": (1, 20)}, 1e-3)
    members = family.values_at(np.array(least_stable(family, Axis(WHOLE_AXIS, 1e-3), {}, family)))
    growth = max(np.linalg.eigvals(family.member(values).A).real.max() for values in members)
    assert (growth > 0) == (coupling < 0)


def test_a_narrow_divergence_is_found():
    """The determinant is (p − 0.37)² − 1e-8, so a real pole grows only within 1e-4 of that value."""
    A = np.array([[-1, -0.37 - 1e-4], [0.37 - 1e-4, 0]])
    family = Family(StateSpace(A, [1, 0], [1, 0]), {"A_p": [[0, 1], [-1, 0]]}, {"p": (-1, 1)})
    assert "not stable at p = 0.3" in failures(mor_cli.check(family, family, require_stable=True))


def test_a_reduction_keeps_a_runaway_that_the_ports_hardly_see(mor):
    """A rod that is heated and measured at one end has a reaction near the other."""
    size = 100
    A = -chain(size) - 0.5 * sparse.eye_array(size)
    rod = {
        "A": A + 3 * spot(size, size - 5),
        "A_rate": spot(size, size - 5),
        "B": np.eye(size, 1),
        "C": np.eye(1, size),
    }
    scipy.io.savemat("rod.mat", rod)
    assert mor("reduce", "rod.mat", "--param", "rate=0:1", "--order", 4, "-o", "small.mat").code == 0
    for rate in (0, 0.4, 1):
        full, small = (member(each, {"rate": rate}) for each in (rod, stored("small.mat")))
        expected = la.eigvalsh(sparse.csc_array(full["A"]).toarray())[-1]
        assert la.eigvals(small["A"], small.get("E")).real.max() == pytest.approx(expected, rel=0.02)
    near_end = StateSpace(A[:9, :9], np.eye(9, 1), np.eye(1, 9))
    mor_cli.save(Family(near_end, {"A_rate": 1e-9 * np.eye(9)}, {"rate": (0, 1)}), "lost.mat")
    assert "lacks" in mor("check", "rod.mat", "lost.mat", "--param", "rate=0:1", "--max-error", 0.5).out


def test_an_order_without_room_for_the_growing_modes_is_refused():
    with pytest.raises(mor_cli.ReductionError, match="minimum is --order 3"):
        mor_cli.reduce(lags([-1, -2, 1, 2, 3], [-1] * 2 + [1] * 3, [1, 1, 1e-6, 1e-6, 1e-6]), 2)


@pytest.mark.parametrize(("size", "band"), [(6, []), (45, ["--band", "1:30"])])
def test_a_free_shaft_stays_free(size, band, mor):
    inertias, clutch = np.linspace(1, 3, size), np.eye(size)[4] - np.eye(size)[5]
    shaft = {
        "M": np.diag(inertias),
        "K": 3e4 * chain(size),
        "damping": 20 * chain(size),
        "K_k": np.outer(clutch, clutch),
    }
    scipy.io.savemat("shaft.mat", shaft | {"B": np.eye(size, 1), "Cp": np.eye(1, size, size - 1)})
    report = mor("reduce", "shaft.mat", "--param", "k=1e3:1e5", *band, "--order", 4, "-o", "small.mat", "--json").report
    assert report["stable"] is False
    for k in (1e3, 3e4):
        small, s = member(stored("small.mat"), {"k": k}), 1e-9
        gain = small["Cp"] @ np.linalg.solve(s * s * small["M"] + s * small["damping"] + small["K"], small["B"])
        assert gain.item() * s * s == pytest.approx(1 / inertias.sum(), rel=1e-6)


def test_a_closed_cascade_keeps_its_total():
    """Tanks exchange matter at different rates in each direction, so the steady distribution moves with p."""
    size = 90
    down = sparse.eye_array(size, k=-1) - sparse.diags_array(np.append(np.ones(size - 1), 0))
    model = StateSpace(-size * chain(size), np.eye(size, 1), np.vstack([np.ones(size), np.eye(size)[2]]))
    result = mor_cli.reduce(Family(model, {"A_p": down}, {"p": (0.1, 1)}), 4)
    for p in (0.1, 0.6):
        small = result.model.at(p=p)
        assert np.abs(la.eigvals(small.A, small.E)).min() < 1e-11


def test_only_the_poles_at_zero_that_the_ports_see_cost_states():
    """Eight insulated rods are heated by one input."""
    A = -sparse.kron(sparse.diags_array(np.arange(1.0, 9)), chain(3))
    ends = np.kron(np.ones(8), [1, 0, 0])
    small = mor_cli.reduce(Family(StateSpace(A, ends, ends), {"A_p": A}, UNIT), 3).model.at(p=0.5)
    s = 1e-9
    assert s * (small.C @ np.linalg.solve(s * np.eye(3) - small.A, small.B)).item() == pytest.approx(8 / 3)


def beside_a_lag(block, weight, **others):
    """The family 1/(s + 1 + p), with a further block of A that is seen through its first state."""
    size = len(block)
    model = StateSpace(la.block_diag(-1, block), np.ones(size + 1), [1, weight, *[0] * (size - 1)], **others)
    return Family(model, {"A_p": -la.block_diag(1, np.zeros((size, size)))}, UNIT)


def oscillator(rate):
    return [[rate, 100], [-100, rate]]


@pytest.mark.parametrize(
    ("own", "other", "weight", "words"),
    [
        ([[0]], [[0]], 1.4e-4, "has another gain"),
        ([[2]], [[2.4]], 1e-4, "grow apart"),
        ([[2]], [[2]], -1e-4, "has another residue"),
        (oscillator(0.01), oscillator(0.02), 1e-4, "grow apart"),
        (oscillator(0.01), oscillator(0.0101), 1.01e-4, ""),
    ],
)
def test_a_faint_lasting_pole_needs_its_rate_and_its_residue(own, other, weight, words):
    result = mor_cli.check(beside_a_lag(own, 1e-4), beside_a_lag(other, weight), max_error=0.5)
    assert result.passed == (not words) and words in failures(result)


def test_a_band_excuses_no_lost_or_added_undamped_pole():
    plain, options = lags([-1], [-1], [1]), {"band": (0, 1), "max_error": 0.1}
    ringing, hidden = (beside_a_lag(oscillator(0), weight) for weight in (1e-2, 0))
    assert "lacks the full model's undamped pole" in failures(mor_cli.check(ringing, plain, **options))
    assert "has an undamped pole" in failures(mor_cli.check(plain, ringing, **options))
    assert mor_cli.check(hidden, plain, **options).passed
    full, reduced = lags([0.5], [0.1], [1], dt=0.1), lags([0.5, -1], [0.1, 0], [1, 1e-7], dt=0.1)
    assert "undamped pole at z = -1" in failures(mor_cli.check(full, reduced, **options))


def test_a_reduction_keeps_an_undamped_pole_beyond_the_band():
    full = beside_a_lag(la.block_diag(oscillator(0), -2, -3), 1e-2)
    small = mor_cli.reduce(full, 3, band=(0, 1)).model.at(p=0.3)
    assert np.abs(la.eigvals(small.A, small.E) - 100j).min() < 1e-8


def test_a_faint_derivative_is_unbounded():
    reduced = beside_a_lag(np.eye(2), 1e-9, E=la.block_diag(1, np.eye(2, k=1)))
    assert "improper" in failures(mor_cli.check(lags([-1], [-1], [1]), reduced, max_error=0.1))
