"""One seed is one model of some kind, reduced with no option and held to 1 % by the judges that share no code with mor.

Each kind returns the model, the options that it cannot do without, and a function from a result to its true share.
"""

import tempfile
import traceback
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy import sparse

import mor_cli
from tests.trials.campaign import in_time, parametric
from tests.trials.campaign.claims import rational
from tests.trials.campaign.families import FAMILIES
from tests.trials.campaign.judge import value
from tests.trials.campaign.routes import ROUTES
from tests.trials.family_models import fresh_members, member, response
from tests.trials.gate import truth
from tests.trials.gate.cases import Plain, random_system, sampled
from tests.trials.parts import netlists

ACCURACY = 0.01
# The two judges sweep different frequencies and members, so a share is over the accuracy only beyond this factor.
OVER = 1.1
# As the manual says, a steady state below this share of its peak is zero, and errors this near a lossless resonance
# do not count.
_ZERO, _WINDOW = 1e-6, 0.005
# These have no damping, so only the user can say which band matters.
_NEED_A_BAND = ("structure without gramians", "large membrane")
VERDICTS = ("right", "over", "refused", "crashed", "failed by check")


class Outcome(NamedTuple):
    seed: int
    kind: str
    verdict: str
    detail: str = ""


def _share(full, reduced, steady):
    """Of two responses that are indexed [place, output, input]."""
    return truth.share(full[:, None, :, None], (full - reduced)[:, None, :, None], steady, _ZERO)


def _by_sweeps(full):
    def share(small):
        systems = [full.members[0], Plain.of(small).members[0]]
        own, other = (truth.response(each, abs(full.dt), truth.grid(systems, abs(full.dt))) for each in systems)
        return truth.share(own, own - other, True, _ZERO)

    return full.model(), {}, share


def unlike_signals(random):
    step, speed = random_system(random)
    dt = 0.05 / speed if random.random() < 0.3 else 0.0
    return _by_sweeps(Plain([[sampled(step, dt) if dt else step]], dt))


def periodic(random):
    if random.random() < 0.3:
        return _by_sweeps(Plain.of(FAMILIES["periodic"](random)))
    (A, B, C, D), speed = random_system(random)
    dt, shares = 0.05 / speed, random.uniform(0.5, 2, (random.integers(2, 7), 3))
    return _by_sweeps(Plain([[sampled((A, b * B, c * C, D), dt * share) for b, c, share in shares]], dt))


def hard_model(name, random):
    """One of the campaign's models, by its transfer function in 300 digits."""
    model, request, closed_form = ROUTES[name](random) if name in ROUTES else (FAMILIES[name](random), {}, None)
    options = {key: request[key] for key in ("solver", "band") if key in request}
    if name not in _NEED_A_BAND:
        options.pop("band", None)
    return (
        model,
        options,
        lambda small: _exact_share(
            closed_form or rational(model), rational(small), model, options, name == "singular mass"
        ),
    )


def _exact_share(full, reduced, model, options, has_fast_poles):
    """Beside an integrator, and if it grows beyond the poles, a gain above the peak is the scale in its place."""
    poles = np.log(full.rough_poles[full.rough_poles != 0] + 0j) if full.discrete else full.rough_poles
    poles = poles[np.abs(poles) <= 1e9 * np.median(np.abs(poles))] if poles.size else np.array([-1.0])
    # A freedom without mass has a pole far above all others, which does not make those integrators.
    is_moving = np.abs(poles) > 1e-5 * (np.median if has_fast_poles else np.max)(np.abs(poles))
    slowest, fastest = np.abs(poles[is_moving]).min(), np.abs(poles).max()
    low, high = options.get("band") or (0, np.pi if full.discrete else 100 * fastest)
    ringing = poles[poles.imag != 0]
    across = ringing.imag[:, None] + ringing.real[:, None] * np.array([-1, 0, 1])
    grid = np.abs(np.concatenate([np.geomspace(slowest / 30, high, 100), np.linspace(low, high, 40), across.ravel()]))
    lossless = np.abs(ringing.imag[np.abs(ringing.real) <= 1e-7 * np.abs(ringing)])
    # The peak of a lossless resonance is its gain at the edges of its window.
    grid = np.append(grid, np.outer(lossless, 1 + 1.001 * _WINDOW * np.array([-1, 1])))
    counts = (low <= grid) & (grid <= high) & np.all(np.abs(grid[:, None] / lossless - 1) > _WINDOW, axis=1)
    grid = np.unique(grid[counts & ((grid >= slowest / 30) | is_moving.all())])
    own, other = (np.array([value(each, frequency) for frequency in grid.tolist()]) for each in (full, reduced))
    if not model.is_real and "band" not in options:
        below = (np.array([value(each, -frequency) for frequency in grid.tolist()]) for each in (full, reduced))
        own, other = (np.vstack(sides) for sides in zip((own, other), below))
        grid = np.tile(grid, 2)
    sizes = np.linalg.norm(own, axis=(1, 2))
    is_proper = sizes[-1] <= 1.1 * sizes[np.argmax(grid >= grid[-1] / 3)]
    peak = sizes[((grid <= 3 * fastest) | is_proper) & ((grid >= slowest / 3) | is_moving.all())].max()
    excess = np.maximum(sizes / peak, 1)[:, None, None]
    share = _share(own / excess, other / excess, grid[0] == 0)
    if model.ports:
        share = max(share, truth.loaded_error(own[:, None, :, None], other[:, None, :, None], (1, 50, 1e4)))
    return share


def measured(random):
    step, speed = random_system(random)
    points = speed * np.geomspace(1e-2, 1e2, 300)
    clean = truth.response([step], 0, points)[:, 0, :, 0]
    noise = random.choice([0, 1e-4, 1e-3]) * np.abs(clean).max(axis=0) * random.standard_normal((2, *clean.shape))

    def share(small):
        return _share(clean, truth.response(Plain.of(small).members[0], 0, points)[:, 0, :, 0], False)

    return mor_cli.MeasuredResponse(points, clean + noise[0] + 1j * noise[1]), {}, share


def _by_steps(data, model, clean):
    """The steady state of a step response counts where it is a tenth of the peak, as the manual says."""

    def share(small):
        times, is_impulse = np.append(1e6 * data.times[-1], data.times), data.kind == "impulse"
        own, other = (in_time.response_of(each, times, is_impulse) * data.step_size for each in (model, small))
        assert np.allclose(own[1:], clean)
        return truth.share(own[:, None, :, None], (own - other)[:, None, :, None], not is_impulse, 0.1)

    return data, {}, share


def noisy_record(random):
    return _by_steps(*in_time.noisy_record(random)[:3])


def record_of_unlike_signals(random):
    step, speed = random_system(random, tuple(random.integers(1, 3, 2)))
    model = mor_cli.StateSpace(*step)
    times = np.append(0, np.geomspace(1e-3 / speed, 8 / np.abs(truth.poles([step], 0).real).min(), 400))
    clean = in_time.response_of(model, times)
    return _by_steps(mor_cli.TimeResponse(times, clean, offset=0), model, clean)


def thermal_curve(random):
    """A result cannot be nearer to the true curve than the scatter of its samples, so that is allowed for."""
    data, constants, resistances = in_time.foster_curve(random)
    times = np.append(data.times, 1e6 * data.times[-1])
    curve = -np.expm1(-times[:, None] / constants) @ resistances
    scatter = np.abs(data.values.ravel() / curve[:-1] - 1).max()

    def share(small):
        return np.abs(in_time.response_of(small, times).ravel() / curve - 1).max() - scatter

    # A curve that stops early cannot show its steady state, and is rightly refused.
    return (data, {}, share) if data.times[-1] > constants[-1] else thermal_curve(random)


def affine_family(random):
    variables, ranges, request = parametric.AFFINE[random.integers(len(parametric.AFFINE))](random)
    family = parametric.loaded_family(variables, ranges)
    band = request.get("band")

    def share(small):
        small, shares = parametric.stored(small), []
        for values in fresh_members(ranges, 4, random):
            points = parametric.member_points(parametric.poles_of(member(small, values)), band, family.dt)
            shares.append(_share(*(response(member(each, values), points) for each in (variables, small)), True))
        return max(shares)

    return family, {"band": band} if band else {}, share


def sweep(random):
    knots, members = parametric.linearizations(random)
    full = Plain([[(*(each[role] for role in "ABC"), np.zeros((2, 2)))] for each in members], 0.0, tuple(knots))

    def share(small):
        values = (*knots, *random.uniform(knots[0], knots[-1], 3))
        return max(_by_sweeps(Plain([full.at(each)]))[2](small.at(p=each)) for each in values)

    return full.model(), {}, share


def loaded_gap(full, small):
    """The peak change of the scattering matrix of two impedances, between loads of 1 Ω, 50 Ω and 10 kΩ.

    It is I − 2 R (Z + R)⁻¹, which one solve with the load's equation added gives even where Z is infinite.
    """

    def waves(model, ohms):
        A, E = (
            sparse.csc_array(each).toarray() for each in (model.A, np.eye(model.order) if model.E is None else model.E)
        )
        unit = np.eye(model.inputs)
        fixed = np.block([[-A, -model.B], [model.C, model.D + ohms * unit]])
        pencils = 1j * np.geomspace(1e-2, 1e13, 300)[:, None, None] * la.block_diag(E, 0 * unit) + fixed
        return -2 * ohms * np.linalg.solve(pencils, np.vstack([0 * model.B, unit]))[:, model.order :]

    return max(np.linalg.norm(waves(full, R) - waves(small, R), 2, axis=(1, 2)).max() for R in (1.0, 50.0, 1e4))


def loaded_part(seed, parts):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "part.cir")).write_text(netlists.netlist(seed, parts)[1])
        return mor_cli.load(path)


def part(random):
    model = loaded_part(int(random.integers(2**31)), _LUMPED_PARTS)
    return model, {}, partial(loaded_gap, model)


_LUMPED_PARTS = (netlists.package, netlists.pi_filter, netlists.bead, netlists.capacitor, netlists.choke)
_OWN = (
    unlike_signals,
    periodic,
    part,
    measured,
    noisy_record,
    record_of_unlike_signals,
    thermal_curve,
    affine_family,
    sweep,
)
KINDS = {kind.__name__.replace("_", " "): kind for kind in _OWN} | {
    name: partial(hard_model, name) for name in (*FAMILIES, *ROUTES) if name not in ("periodic", "measurement")
}


def run_trial(seed, kind=None):
    kind = kind or list(KINDS)[seed % len(KINDS)]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            model, options, share_of = KINDS[kind](np.random.default_rng(seed))
            result = mor_cli.reduce(model, **options)
            claim = f"order {result.model.order}, {result.report['accuracy']}"
            if not (share := share_of(result.model)) <= OVER * ACCURACY:
                return Outcome(seed, kind, "over", f"the share is {share:.3g}; {claim}")
            if not (check := mor_cli.check(model, result.model, **options)).passed:
                failed = "; ".join(each["message"] for each in check.report["checks"] if not each["passed"])
                return Outcome(seed, kind, "failed by check", f"{failed}; {claim}")
        except mor_cli.MorError as refusal:
            return Outcome(seed, kind, "refused", str(refusal))
        except Exception:
            return Outcome(seed, kind, "crashed", traceback.format_exc(limit=-3))
    return Outcome(seed, kind, "right", claim)
