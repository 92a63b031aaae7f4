"""Free bodies whose K was printed with few digits, against Newton's law, and bodies on soft mounts."""

import re

import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import eigvalsh

import mor_cli
from mor_cli.linalg.arrays import dense

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SECONDS = 20.0


def rod(seed, digits, mount=0.0, nodes=12, **damping):
    """A stiff rod of 1 kg that is pushed at one end and watched at the other. `mount` ties it to the ground."""
    random = np.random.default_rng(seed)
    strains = np.diff(np.eye(nodes), axis=0)
    K = strains.T * random.uniform(1e9, 9e9, nodes - 1) @ strains
    K[3, 3] += mount
    K = np.vectorize(lambda entry: float(f"{entry:.{digits - 1}e}"))(K)
    masses = random.uniform(1, 2, nodes)
    savemat("rod.mat", {"M": np.diag(masses / masses.sum()), "K": K, "B": np.eye(nodes, 1), "Cp": np.eye(nodes)[-1:]})
    return mor_cli.load("rod.mat", **damping)


def pushed(model, **options):
    """Where a unit force has taken it in the end."""
    return mor_cli.simulate(model, duration=SECONDS, samples=3, **options).outputs[-1, 0]


@pytest.mark.parametrize("solver", ["dense", "sparse"])
@pytest.mark.parametrize("digits", [10, 12, 14])
def test_a_free_body_follows_newtons_law(digits, solver):
    assert pushed(rod(1, digits, rayleigh="0,1e-7"), solver=solver) == pytest.approx(SECONDS**2 / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("digits", "damping", "options", "distance"),
    [
        (14, {"modal_damping": 0.02}, {}, SECONDS**2 / 2),
        (14, {"modal_damping": 0.02}, {"order": 6, "solver": "sparse"}, SECONDS**2 / 2),
        (12, {"rayleigh": "0,1e-7"}, {"order": 6, "second_order": True}, SECONDS**2 / 2),
        (12, {}, {"band": "0:20kHz", "method": "craig-bampton"}, SECONDS**2 / 2),
        (12, {"rayleigh": "2,1e-7"}, {"order": 6}, SECONDS / 2 - 1 / 4),
    ],
)
def test_so_does_a_reduced_one(digits, damping, options, distance):
    assert pushed(mor_cli.reduce(rod(1, digits, **damping), **options).model) == pytest.approx(distance, rel=1e-4)


def test_a_soft_mount_stays_a_mount():
    """Its ω² of 1 is 5e-12 of what the entries of K add up to."""
    model = rod(1, 14, mount=1.0, modal_damping=0.7)
    assert pushed(model) == pytest.approx(1, rel=0.01)
    assert pushed(mor_cli.reduce(model, order=4, second_order=True).model) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(("mount", "damping"), [(0.0, {}), (5e9, {"loss_factor": 0.02})])
def test_the_band_that_a_refusal_proposes_works(mount, damping):
    model = rod(2, 17, mount, nodes=30, **damping)
    with pytest.raises(mor_cli.MorError, match="say which frequencies matter") as refusal:
        mor_cli.reduce(model)
    band, kilohertz, count = re.search(r"--band (0:(.+)kHz), which holds its lowest (\d+)", str(refusal.value)).groups()
    M, _, K = (dense(matrix).real for matrix in model.mechanical[:3])
    hertz = np.sqrt(np.abs(eigvalsh(K, M))) / (2 * np.pi)
    assert np.count_nonzero((hertz > 1) & (hertz < 1000 * float(kilohertz))) == int(count)
    reduced = mor_cli.reduce(model, band=band).model
    assert reduced.order < 30
    assert mor_cli.check(model, reduced, band=band).passed
