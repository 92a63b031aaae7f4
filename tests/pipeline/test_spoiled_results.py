"""A few trials of `python -m benchmarks.gate`: one for each kind of model."""

import pytest

from tests.trials.gate.cases import KINDS
from tests.trials.gate.trials import OVER, run_trial


@pytest.mark.parametrize("seed", range(1, len(KINDS)))
def test_the_sound_result_passes_and_no_wrong_one_does(seed):
    outcomes = run_trial(seed)
    assert [each for each in outcomes if each.is_fault] == []
    assert any(each.excess > OVER for each in outcomes)
