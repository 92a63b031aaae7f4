"""The least peak error that an optimization of all four matrices finds."""

from mor_cli.methods.declaration import FREQUENCY_GOALS, Method, deferred

METHOD = Method(
    "hinf",
    "optimizes the peak error",
    position=5,
    reduce=deferred("methods.algorithms.peak_optimal", "peak_optimal"),
    # It is never worse than the Hankel-optimal result that it starts from.
    bound=lambda values, cut: values.tail(cut),
    options=FREQUENCY_GOALS,
)
