"""Hankel-norm optimal reduction, in one step or by one distinct value at a time."""

from dataclasses import replace

from mor_cli.methods.declaration import Method, deferred

_IN_ONE_STEP = Method(
    "hankel",
    "has half the bound of bt",
    position=3,
    reduce=deferred("methods.algorithms.hankel_optimal", "hankel_optimal"),
    bound=lambda values, cut: values.tail(cut),
    sharpens_bound=True,
    reports_hankel_norm=True,
    compared_by_default=True,
)
_STEPWISE = replace(_IN_ONE_STEP, reduce=deferred("methods.algorithms.hankel_optimal", "stepwise_hankel"))

METHOD = replace(_IN_ONE_STEP, stepwise=_STEPWISE)
