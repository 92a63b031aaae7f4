"""Seeded models and data with delays, reduced with no option but a band. `check` must fail a spoiled result."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io

import mor_cli
from mor_cli.models.base import Delays, with_labels
from tests import delayed_models as truth
from tests.generators import stable_model
from tests.trials.states import Outcome

VERDICTS = ("right", "refused", "over its figure", "other order or delay", "passed when spoiled", "crashed")
# The noise of a record, as a share of its peak.
NOISE = 1e-3
# A sweep may find a peak a little higher than the judge's search did.
SLACK = 1.02


class Wrong(Exception):
    pass


def require(condition, verdict, detail):
    if not condition:
        raise Wrong(verdict, detail)


def require_within(share, full, reduced):
    gaps, peaks = (np.linalg.norm(each, axis=2).max(axis=0) for each in (full - reduced, full))
    require(np.all(gaps <= SLACK * share * peaks), "over its figure", f"{np.max(gaps / peaks):.3g} for {share:.3g}")


def require_check(full, result, spoiled, **limits):
    require(mor_cli.check(full, result, **limits), "over its figure", "check fails the result")
    require(not mor_cli.check(full, spoiled, **limits), "passed when spoiled", "")


def later(model, factor=1.3):
    return with_labels(model, delays=Delays(*(factor * side for side in model.delays)))


def at_the_signals(random, folder):
    own = stable_model(int(random.integers(1000)), int(random.integers(10, 40)), 2, 3)
    sides = {"input_delay": random.uniform(0, 3, own.inputs), "output_delay": random.uniform(0, 3, own.outputs)}
    model = mor_cli.StateSpace(own.A, own.B, own.C, own.D, **sides)
    result, grid = mor_cli.reduce(model).model, np.geomspace(1e-3, 1e3, 2000)
    require_within(0.01, truth.response(model, grid), truth.response(result, grid))
    require_check(model, result, later(result))


def inner(random, folder):
    variables, band = truth.delayed_feedback(random)
    scipy.io.savemat(folder / "model.mat", variables)
    model = mor_cli.load(folder / "model.mat")
    result, grid = mor_cli.reduce(model, band=band).model, np.linspace(*band, 2000)
    growing = [
        np.count_nonzero(each.real > 0) for each in (truth.rightmost_poles(variables), np.linalg.eigvals(result.A))
    ]
    require(growing[0] == growing[1], "over its figure", f"{growing[1]} unstable poles for {growing[0]}")
    if not growing[0]:
        require_within(0.01, truth.with_inner_delays(variables, grid), truth.response(result, grid))
    require_check(model, result, with_labels(result, B=1.1 * result.B), band=band)


def lines(random, folder):
    text, top = truth.board(random, int(random.integers(1, 21)))
    (folder / "full.cir").write_text(text)
    model = mor_cli.load(folder / "full.cir")
    reduction = mor_cli.reduce(model, band=f"0:{top}Hz")
    mor_cli.save(reduction.model, folder / "small.cir")
    share = reduction.report["accuracy"]["found"]
    require(reduction.report["passive"], "over its figure", "not passive")
    # A pulse whose spectrum lies within the band.
    times = np.linspace(0, 12 / top, 241)
    pulse = f"B1 s 0 V=exp(-1.5 * (time * {top} - 3) * (time * {top} - 3))"
    for ohms in (1, 50, 10_000):
        full, small = (
            truth.between_loads(folder / name, ohms, f"ac lin 400 1 {top}")[1] for name in ("full.cir", "small.cir")
        )
        gap = np.linalg.norm(full - small, axis=1)
        require(gap.max() <= SLACK * share + 1e-6, "over its figure", f"{gap.max():.3g} for {share:.3g} at {ohms} Ω")
        require(gap[0] <= 1e-6, "over its figure", f"{gap[0]:.3g} at DC")
    analysis = f"tran {times[1] / 10} {times[-1]} 0 {times[1] / 10}"
    runs = [truth.between_loads(folder / name, 50, analysis, pulse) for name in ("full.cir", "small.cir")]
    full, small = (np.interp(times, own, waves[:, 1]) for own, waves in runs)
    # ngspice's own steps and lines are right to about 0.3 %.
    require(np.abs(full - small).max() <= share + 3e-3, "over its figure", f"{np.abs(full - small).max():.3g} in time")
    require_check(model, reduction.model, with_labels(reduction.model, B=1.1 * reduction.model.B), band=f"0:{top}Hz")


def require_lags(data, lags, resolution):
    result = mor_cli.reduce(data).model
    misses = np.abs(truth.totals(result) - lags.delays) / np.maximum(0.01 * lags.delays, resolution)
    detail = (
        f"{lags.delays.shape}: order {result.order} for {lags.order}, delays off by {misses.max():.2g} of the limit"
    )
    require(result.order <= lags.order and misses.max() <= 1, "other order or delay", detail)
    require(result.order == lags.order, "other order or delay", detail)
    require_check(data, result, later(result))


def steps(random, folder):
    lags = truth.Lags(random)
    times = np.linspace(0, 10 * lags.slowest, 800)
    values = lags.steps(times)
    values += NOISE * np.abs(values).max() * random.standard_normal(values.shape)
    require_lags(mor_cli.TimeResponse(times, values), lags, times[1])


def frequencies(random, folder):
    lags = truth.Lags(random)
    grid = np.geomspace(0.03 / lags.slowest, -5 * lags.poles[0], 400)
    values = lags.at(grid)
    sizes = np.abs(values) if random.random() < 0.5 else np.abs(values).max()
    values += NOISE * sizes * (random.standard_normal(values.shape) + 1j * random.standard_normal(values.shape))
    require_lags(mor_cli.MeasuredResponse(grid, values), lags, 0.0)


KINDS = {each.__name__: each for each in (at_the_signals, inner, lines, steps, frequencies)}


def run_trial(seed, kind=None, kinds=KINDS):
    kind = kind or list(kinds)[seed % len(kinds)]
    try:
        with tempfile.TemporaryDirectory() as folder:
            kinds[kind](np.random.default_rng(seed), Path(folder))
    except Wrong as finding:
        return Outcome(seed, kind, *finding.args)
    except mor_cli.MorError as refusal:
        return Outcome(seed, kind, "refused", str(refusal))
    except Exception as fault:
        return Outcome(seed, kind, "crashed", repr(fault))
    return Outcome(seed, kind, "right")
