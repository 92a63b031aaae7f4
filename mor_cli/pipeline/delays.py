"""Settling the delays of a question: which stay at the signals, which become states, and how two models' compare."""

from typing import Any

import numpy as np

from mor_cli.models.base import Delays, Model, with_labels
from mor_cli.models.delays import at_the_signals, delays_of, delays_text, in_states, with_chains_as_delays
from mor_cli.models.sampling import in_time_unit
from mor_cli.models.systems import Response, StateSpace
from mor_cli.options.commands import DeadTimes, Limits, MethodOptions
from mor_cli.options.goals import GoalOptions
from mor_cli.pipeline.support import Call, require_supported, why_unsupported
from mor_cli.pipeline.verdicts import Verdict
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.tolerances import SAME_DELAY

# With these, the states of a model are the user's, or a delay would change what is measured.
_KEEP_A_CHAIN = frozenset(
    {"initial", "keep_states", "whole_state", "save_projection", "horizon", "input_weight", "output_weight"}
)


def with_found_delays(model: Model, options: MethodOptions, call: Call, journal: Journal) -> Model:
    """A record with its dead times, or a discrete model with its chains of delays, as --delay asks."""
    asked = options.delay or DeadTimes.AUTO
    if isinstance(asked, tuple):
        return _with_stated_delays(model, asked, call)
    if isinstance(model, StateSpace) and not model.is_discrete and options.delay:
        raise InputError("--delay is for data and for discrete models; store InputDelay in the model's file")
    if asked == DeadTimes.NONE or not _may_gain_delays(model, call):
        return model
    if isinstance(model, StateSpace):
        found: Model = with_chains_as_delays(model)
        if found is not model:
            journal.note(
                f"{model.order - found.order} states only delay a signal, so the delays are {delays_text(found)}"
            )
        return found
    from mor_cli.reducers.fitting.dead_times import with_dead_times

    assert isinstance(model, Response)
    with journal.stage("fit", "looking for dead times"):
        found = with_dead_times(model, options.band, options.horizon)
    if found.delays:
        journal.note(
            f"the data show dead times of {delays_text(found)}, which the result holds; --delay none forbids that"
        )
    return found


def _may_gain_delays(model: Model, call: Call) -> bool:
    if isinstance(model, StateSpace):
        if not model.is_discrete or model.initial_state is not None or call.given & _KEEP_A_CHAIN:
            return False
    elif not isinstance(model, Response):
        return False
    return not why_unsupported(call, with_labels(model, delays=Delays(np.ones(model.inputs), np.ones(model.outputs))))


def _with_stated_delays(model: Model, times: tuple[float, ...], call: Call) -> Model:
    if not isinstance(model, Response):
        raise InputError("--delay T is the dead time of data; store that of a model as InputDelay in its file")
    if len(times) not in (1, model.inputs):
        raise InputError(f"--delay has {len(times)} times for {model.inputs} inputs; give one, or one for each")
    from mor_cli.reducers.fitting.dead_times import behind

    inputs = np.resize([in_time_unit(time, model.time_unit) for time in times], model.inputs)
    delayed = behind(model, Delays(inputs, np.zeros(model.outputs)))
    require_supported(call, delayed)
    return delayed


def rational_in_band(model: Any, options: GoalOptions, journal: Journal) -> StateSpace:
    """The stand-in for a model with further terms."""
    from mor_cli.reducers.delays.stand_in import stand_in

    if not options.band or np.isinf(options.band[1]):
        raise InputError(
            f"no finite model follows {model.terms[0].factor.name} at all frequencies; say up to where it matters, as "
            "in --band 0:1GHz or --band 0:10"
        )
    return stand_in(model, options.band, journal)


def with_like_delays(full: Any, reduced: Any, limits: Limits) -> tuple[Model, Model, list[Verdict]]:
    """The two models of a check with equal delays, so that their errors are those of the rest, and any verdict.

    Data take the delays of the model. Between two models, what differs becomes states: exactly in discrete time, and
    else within the band. Without a band the delays must be equal, since they decide at high enough frequencies.
    """
    require_supported(Call("convert", limits.given & {"load", "max_loaded_error", "require_passive"}), reduced)
    if isinstance(full, Response):
        from mor_cli.reducers.fitting.dead_times import behind

        return behind(full, delays_of(reduced)), reduced, []
    own, other = (at_the_signals(delays_of(each).totals)[0] for each in (full, reduced))
    is_started = full.initial_state is not None
    if _are_equal(own, other) and not (is_started and not _are_equal(delays_of(full), delays_of(reduced))):
        return full, reduced, [Verdict("delays", True, "the delays agree")]
    top = limits.band[1] if limits.band else np.inf
    if is_started or not (full.is_discrete or np.isfinite(top)):
        way_out = "" if is_started else ". With --band, or with a signal alone, the difference counts as an error"
        message = (
            f"the delays differ, which the errors below leave out: the full model has {delays_text(full)}, and the "
            f"reduced one {delays_text(reduced)}{way_out}"
        )
        return full, reduced, [Verdict("delays", False, message)]
    shared = Delays(*map(np.minimum, own, other))
    full, reduced = (
        with_labels(in_states(model, Delays(*map(np.subtract, delays, shared)), top), delays=shared.unless_zero())
        for model, delays in ((full, own), (reduced, other))
    )
    return full, reduced, []


def _are_equal(first: Delays, second: Delays) -> bool:
    return all(np.allclose(*sides, rtol=0, atol=SAME_DELAY * first.totals.max()) for sides in zip(first, second))
