"""One seed is one sound result under one limit, and that result spoiled in each way that applies."""

import traceback
import warnings
from typing import NamedTuple

import numpy as np

import mor_cli
from tests.trials.gate.cases import KINDS
from tests.trials.gate.spoiling import WAYS, peaks_of

# A result that is so many times over its limit must not pass.
OVER = 1.1
# A sound result's limit is at least so many times its error, and no limit is below the rounding of the truth.
_ROOM, _FINEST = 1.05, 1e-7


class Outcome(NamedTuple):
    """`way` is "sound" for the original. `excess` is its true figure over the limit."""

    seed: int
    kind: str
    limit: str
    way: str
    excess: float
    passed: bool
    detail: str

    @property
    def is_fault(self):
        return "Traceback" in self.detail or (
            not self.passed if self.way == "sound" else self.passed and self.excess > OVER
        )


def run_trial(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        case = kind(random)
        own = case.figure(case.sound)
        scale = _scale_of(case)
        limit = max(own * random.uniform(_ROOM, 2), _FINEST * scale)
        if case.limit in ("accuracy", "max_gap") and limit >= 1:
            return run_trial(seed + 10_000 * len(KINDS))
        is_default = case.limit == "accuracy" and _ROOM * own < 0.01
        limit = 0.01 if is_default else limit

        def outcome(way, small, figure):
            try:
                check = mor_cli.check(
                    case.full, small.model(), **case.options, **({} if is_default else {case.limit: limit})
                )
                passed, detail = check.passed, "; ".join(each["message"] for each in check.report["checks"])
            except mor_cli.MorError as refusal:
                passed, detail = False, str(refusal)
            except Exception:
                passed, detail = False, traceback.format_exc(limit=-3)
            return Outcome(seed, kind.__name__, case.limit, way, figure / limit, passed, detail)

        found = [outcome("sound", case.sound, own)]
        for way in WAYS:
            name = way.__name__.replace("_", " ")
            if name not in case.spared and (
                spoiled := way(case, limit / scale * 10 ** random.uniform(-0.3, 0.7), random)
            ):
                small, is_wrong = spoiled
                found.append(outcome(name, small, np.inf if is_wrong else case.figure(small)))
    return found


def _scale_of(case):
    """About the size of the model by the limit's measure, which is 1 for a limit without a unit."""
    if case.limit not in ("max_error", "max_dc_error") or case.options.keys() & {"plant", "load"}:
        return 1.0
    return peaks_of(case.sound)[0].max()
