"""Each output and input of a family on its own scale."""

import numpy as np
import pytest
from scipy import sparse

import mor_cli
from mor_cli import Family, StateSpace
from mor_cli.judge.base import Question
from mor_cli.judge.goal import Goal
from mor_cli.reducers.families.axis import axis_of
from mor_cli.reducers.families.greedy import GreedyBasis
from mor_cli.reducers.families.judge import FamilyJudge
from mor_cli.reducers.families.transfer import Members
from mor_cli.reducers.large.accuracy import Accuracy

UNIT = {"p": (0, 1)}


def itself(family, axis):
    return Members(model=family, small=family, axis=axis)


def accuracy(full, reduced):
    judge, transfer = FamilyJudge(full), itself(reduced, full.axis)
    return judge.accuracy(transfer, judge.certify(transfer, Question()), Goal())


def test_a_weak_input_counts_as_much_as_a_strong_one():
    """The second input's gain is off by p·(1 − p)/5, as a share of 1."""
    full = Family(StateSpace(-1, [[1, 1e-7]], 1), {"B_p": [[0, 0]]}, UNIT)
    terms = {"B_p": [[0, 0], [0, 1e-7]], "C_p": [0, -0.2]}
    reduced = Family(StateSpace(-np.eye(2), [[1, 1e-7], [0, 0]], [1, 0.2]), terms, UNIT)
    found = accuracy(itself(full, axis_of(full, Goal())[0]), reduced)
    assert found.value == pytest.approx(0.05, rel=1e-3) and found.is_confirmed and "input 2 at p = 0." in found.text
    judge = FamilyJudge(itself(full, axis := axis_of(full, Goal())[0]))
    transfer = itself(reduced, axis)
    use = judge.use(transfer, judge.errors(transfer, Question()), Goal())
    assert [each.value for each in use.by_input] == pytest.approx([0, 0.05], abs=1e-4)


def test_the_steady_state_is_held_against_itself():
    """A resonance is 500 times as high as the steady state, which is off by p/10."""
    model = StateSpace([[0, 1], [-1, -0.002]], [0, 1], [1, 0])
    full, reduced = (Family(model, {"D_p": slope}, UNIT) for slope in (0, 0.1))
    found = accuracy(itself(full, axis_of(full, Goal())[0]), reduced)
    assert found.value == pytest.approx(0.1) and found.text == "the steady state of output 1 at p = 1"


def test_a_surrogate_admits_what_it_misses_of_weak_inputs_until_it_is_refined():
    """Five separate rods, of which two have their inputs in other units."""
    rod = sparse.diags_array([1.0, -2.1, 1], offsets=[-1, 0, 1], shape=(30, 30))
    ends = np.kron(np.eye(5), np.eye(30, 1))
    model = StateSpace(sparse.kron(sparse.diags_array(np.arange(1.0, 6)), rod), ends * [1, 1, 1, 1e-8, 1e-9], ends.T)
    family = Family(model, {"A_p": -sparse.eye_array(150) / 10}, UNIT)
    wanted = Accuracy(error=0.01)
    coarse = GreedyBasis(family, axis_of(family, Goal())[0], [], lambda _: None).members(wanted)
    fine = coarse.surrogate.resume(wanted.finer())
    assert coarse.doubt < 1e-3 and accuracy(coarse, coarse.small).doubt > 0.5
    found = accuracy(fine, fine.small)
    assert found.value + found.doubt < 1e-3
    assert accuracy(fine, coarse.small).value == pytest.approx(1)
    assert mor_cli.check(family, fine.small, max_error=1e-3).passed


def lags(B, C, D=None, poles=(-1, -10)):
    model = StateSpace(np.diag(np.array(poles, float)), B, C, D)
    return Family(model, {"A_p": np.diag(np.array(poles, float)) / 2}, UNIT)


@pytest.mark.parametrize(("of_output", "of_state"), [(1e-20, 1), (1, 1e-20)])
def test_a_signal_in_tiny_units_is_not_silent(of_output, of_state):
    full, reduced = (lags([1, of_state], np.diag([1, sign * of_output])) for sign in (1, -1))
    assert accuracy(itself(full, axis_of(full, Goal())[0]), reduced).value == pytest.approx(2)


def test_a_silent_output_is_held_against_the_largest_peak():
    """The second output is the difference of two equal states, in units that make its rounding the larger signal."""
    A = np.array([[-3, 1, 1], [1, -2.3, 0.7], [1, 0.7, -2.3]])
    full, reduced = (
        Family(StateSpace(A, [1, 0, 0], [[1, 0, 0], second]), {"A_p": -np.eye(3)}, UNIT)
        for second in ([0, 1e20, -1e20], [0.3, 0, 0])
    )
    assert not itself(full, axis_of(full, Goal())[0]).member(np.array([0.3])).output_scales[1]
    full = Family(StateSpace(A, [1, 0, 0], [[1, 0, 0], [0, 1, -1]]), {"A_p": -np.eye(3)}, UNIT)
    judge = FamilyJudge(itself(full, axis := axis_of(full, Goal())[0]))
    transfer = itself(reduced, axis)
    silent = judge.use(transfer, judge.errors(transfer, Question()), Goal()).by_output[1]
    assert np.isnan(silent.value) and silent.figure == pytest.approx(0.3)


def test_a_gain_may_pass_through_zero():
    model = StateSpace(-np.diag([1.0, 10, 11]), np.zeros(3), np.ones(3))
    small = mor_cli.reduce(Family(model, {"B_p": np.ones(3)}, {"p": (-1, 1)}), 2).model.at(p=-0.5)
    assert (small.C @ np.linalg.solve(-small.A, small.B)).item() == pytest.approx(-(1 + 1 / 10 + 1 / 11) / 2, rel=1e-3)


def test_an_integrator_in_one_output_leaves_the_other_its_steady_state():
    """The second output is 1/(s + 10) − 0.1 + rest, in coordinates that mix it with the integrator."""
    T = np.random.default_rng(0).standard_normal((2, 2))

    def family(rest):
        model = StateSpace(T @ np.diag([0, -10]) @ np.linalg.inv(T), T @ [1, 1], np.linalg.inv(T), [[0], [rest - 0.1]])
        return Family(model, {"B_p": [0, 0]}, UNIT)

    found = accuracy(itself(family(4e-4), axis_of(family(4e-4), Goal())[0]), family(3e-4))
    assert found.value == pytest.approx(0.25) and "the steady state of output 2" in found.text
