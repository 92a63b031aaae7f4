"""`mor check` must agree with `mor reduce` in any units and by either solver, and must fail a spoiled result."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

import mor_cli
from mor_cli import PeriodicSystem, StateSpace
from mor_cli.models.base import with_labels
from tests.trials.campaign.claims import error_in_band, rational, unclaimed
from tests.trials.campaign.judge import peak_error

# A weak pole has a residue of this fraction of the limit, times its frequency.
_WEAK = 1e-6


def of_check(model, full, request, result, random):
    """Yields what `check` gets wrong. `full` is the true transfer function, or None for data."""
    report, small = result.report, result.model
    options = {name: request[name] for name in ("band", "solver") if name in request}
    if "band" in options and report["objective"]["kind"] == "relative":
        return  # as for one impedance, whose report has no absolute error in the band
    error = report["objective"]["error"] if "band" in options else report["errors"]["hinf"]
    if error is None:
        if mor_cli.check(model, small, **options).passed:
            yield "check passes a result whose error reduce calls unbounded"
        return
    if "hinf" not in report["errors"]["confirmed"] and report["errors"]["hinf"] is not None:
        return  # reduce gave no verdict
    if not (report["hsv"] or "band" in options or full is None):
        return  # reduce chose a band, and warned that it measured only there
    gain = report["errors"]["hinf"] / report["errors"]["relative"] if report["errors"]["relative"] else error
    limit = 1.05 * error + 1e-11 * gain + 10 * report["rounding_floor"]
    demands = {"require_stable": bool(report["stable"]), "require_passive": bool(report["passive"])}
    for how, checked in _checks(model, small, limit, options | demands, random):
        # A pole at the edge of rounding may be marginal to one solver only. The other then claims more than reduce did.
        peak = checked.report["errors"]["peak_frequency"]
        is_unclaimed = (
            "solver" in how and peak is not None and any(low <= peak <= high for low, high in unclaimed(report, 1))
        )
        if "solver" in how and report["errors"]["excluded_bands"]:
            yield from _of_shares(report["errors"]["by_output"], checked.report["errors"]["by_output"])
        if not (checked.passed or is_unclaimed):
            failed = next(each["message"] for each in checked.report["checks"] if not each["passed"])
            yield f"check{how} fails a result with an error of {error:.6g}: {failed}"
    for how, spoiled in _spoiled(small, limit, options.get("band"), unclaimed(report, 1.0), random):
        spoiled = with_labels(spoiled, delays=small.delays)
        checked = mor_cli.check(model, spoiled, max_error=limit, require_stable=full is None, **options)
        # A mode may be too weak for its move to matter.
        if checked.passed and (
            how != "a moved mode" or (full and _true_error(full, spoiled, checked.report, options) > 1.5 * limit)
        ):
            yield f"check passes a result that was spoiled by {how}"


def _of_shares(shares, by_the_dense_solver):
    """Beside kept poles, an output's gain is that of a part. The solver must not change which part."""
    for k, (share, other) in enumerate(zip(shares, by_the_dense_solver)):
        if share is not None and other is not None and other > 2 * share + 1e-6:
            yield f"output {k + 1} is said to be off by {share:.3g} of its peak, and by the dense solver {other:.3g}"


def _checks(model, small, limit, options, random):
    yield "", mor_cli.check(model, small, max_error=limit, **options)
    if options.get("solver") == "sparse":
        yield " by the dense solver", mor_cli.check(model, small, max_error=limit, **options | {"solver": "dense"})
    if type(model) is StateSpace and model.order < 100:
        # Powers of two change the units and no digit.
        time, size = 1.0 if model.dt else 2.0 ** random.integers(-30, 31), 2.0 ** random.integers(-30, 31)
        scaled = [
            with_labels(StateSpace(time * G.A, time * G.B, size * G.C, size * G.D, G.E, dt=G.dt), delays=G.delays)
            for G in (model, small)
        ]
        band = {"band": tuple(time * end for end in options["band"])} if "band" in options else {}
        yield " in other units", mor_cli.check(*scaled, max_error=size * limit, **options | band)


def _true_error(full, spoiled, report, options):
    unit = abs(spoiled.dt) or 1.0
    if "band" in options:
        return error_in_band(full, rational(spoiled), report, unit)
    return peak_error(full, rational(spoiled), bands=unclaimed(report, unit))


def _spoiled(small, limit, band, windows, random):
    if isinstance(small, PeriodicSystem):
        yield (
            "another D",
            PeriodicSystem(small.A, small.B, small.C, [D + 3 * limit for D in small.D], small.E, dt=small.dt),
        )
        yield (
            "a moved mode",
            PeriodicSystem([0.98 * A for A in small.A], small.B, small.C, small.D, small.E, dt=small.dt),
        )
        return
    A, E = (each.toarray() if sparse.issparse(each) else each for each in (small.A, small.E))
    yield "another D", StateSpace(A, small.B, small.C, small.D + 3 * limit, E, dt=small.dt)
    yield "a moved mode", StateSpace(A * (1 - 10 ** random.uniform(-3, -1)), small.B, small.C, small.D, E, dt=small.dt)
    poles = la.eigvals(A, E)
    speeds = np.abs(poles[np.isfinite(poles) & (poles != 0)])
    frequency = random.uniform(0.2, 0.9) * (
        band[1] if band else 1 / small.dt if small.dt else speeds.max(initial=1e-300)
    )
    if band and windows:  # beyond its band, an undamped model's resonances are not known
        frequency = band[0] + frequency * (1 - band[0] / band[1])
    for low, high in windows:  # within the model's own, no claim is made
        frequency = 1.02 * high if low <= frequency <= high < np.inf else frequency
    for how, growth in (("a weak undamped pole", 0.0), ("a weak unstable pole", 10 ** random.uniform(-3, 1))):
        block = frequency * np.array([[growth, 1], [-1, growth]])
        block = la.expm(block * small.dt) if small.dt else block
        B = np.vstack([small.B, np.full((2, small.inputs), _WEAK * limit * (1 if small.dt else frequency))])
        C = np.hstack([small.C, np.ones((small.outputs, 2))])
        mass = None if E is None else la.block_diag(E, np.eye(2))
        yield how, StateSpace(la.block_diag(A, block), B, C, small.D, mass, dt=small.dt)
