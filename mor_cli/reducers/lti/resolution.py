"""How finely, and at which frequencies, a job needs a large time-invariant model."""

from mor_cli.models.mechanical import NoGramians, needs_band
from mor_cli.reducers.contract import Job
from mor_cli.reducers.large.accuracy import Accuracy, Focus
from mor_cli.reducers.lti.algorithm import algorithm_for

# A search by the measured error may use at least so many modes.
_MODES_FOR_A_SEARCH = 40


def accuracy_for(job: Job) -> Accuracy:
    """The one rule for every command. A goal may need the model where its gain is low, so it gets a finer surrogate."""
    model, goal, method, limits = job.model, job.remaining_goal, job.method, job.limits
    has_own_error = algorithm_for(method).objective is not None
    if goal.is_for_use and not goal.band:
        # The error counts where the gain is far below its peak, so the request does not say how fine is enough.
        return Accuracy()
    has_focus = goal.band or goal.input_weight or goal.output_weight or method.keeps_boundary
    if not has_focus or (limits and limits.needs_all_frequencies and not needs_band(model)):
        if goal.kind or has_own_error:
            return Accuracy(job.order, is_for_goal=True)
        return Accuracy(job.order, job.error, job.relative_error)
    # The values within the focus are those of a band or of weights, and of no other goal or limit.
    is_for_goal = bool(limits or has_own_error or goal.kind not in (None, "band", "weighted"))
    is_second_order = method.keeps_boundary or (job.second_order and goal.kind == "band")
    may_stay_whole = is_second_order or bool(limits and needs_band(model))
    error = None if goal.is_for_use else job.error
    return Accuracy(job.order, error, job.relative_error, is_for_goal, _focus_of(job), may_stay_whole)


def _focus_of(job: Job) -> Focus:
    from mor_cli.judge.weighting import emphasis_of

    goal, method = job.remaining_goal, job.method
    band = goal.warped_band(job.model.dt)
    mode_count = 0
    if method.selects_modes and job.order is not None:
        mode_count = job.order // 2
    elif method.selects_modes and (job.error or job.relative_error):
        mode_count = _MODES_FOR_A_SEARCH
    return Focus(
        band._replace(low=0.0) if goal.exact_dc else band,
        emphasis_of(goal),
        modes=method.selects_modes or needs_band(job.model) is NoGramians.UNDAMPED,
        mode_count=mode_count,
        boundary=method.keeps_boundary,
    )
