"""C code in the loop that will run, and in single precision."""

import re
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

import mor_cli
from mor_cli import StateSpace
from tests.exports.simulators import needs_compiler
from tests.trials.exports.tools import Compiled

pytestmark = [pytest.mark.filterwarnings("ignore"), needs_compiler]


def sampled_gain(plant, path, step):
    G = control.c2d(control.ss(plant.A, plant.B, plant.C, plant.D), step)
    return control.ss(*Compiled(path).matrices(), step) * G


def test_an_unstable_loop_is_refused_with_steps_that_serve(mor, faults):
    controller, plant = (faults / f"sampled_loop_unstable/{name}.mat" for name in ("controller", "plant"))
    command = ["reduce", controller, "--plant", plant, "--order", 3]
    refused = mor(*command, "-o", "k.c", "--step", 0.03)
    assert refused.refuses(3, "unstable")
    assert mor("convert", controller, "k.c", "--step", 0.03, "--plant", plant).refuses(3, "unstable")
    assert not list(Path().iterdir())
    ways = re.findall(r"--step (\S+) --discretize (\w+)", refused.err)
    assert [method for _, method in ways] == ["zoh", "tustin"]
    full, G = (control.ss(m.A, m.B, m.C, m.D) for m in map(mor_cli.load, (controller, plant)))
    for step, method in ways:
        export = mor(*command, "-o", f"{method}.c", "--step", step, "--discretize", method, "--json").report["export"]
        gain = sampled_gain(mor_cli.load(plant), f"{method}.c", float(step))
        assert export["loop_stable"]
        assert abs(control.feedback(gain).poles()).max() < 1
        for side, loop in (("before", full * G), ("after", gain)):
            grid = control.frd(loop, np.geomspace(0.1, 300, 3000), smooth=True)
            factor, phase = control.stability_margins(grid)[:2]
            found = export["margins"][side]
            assert (found["gain_db"], found["phase_deg"]) == pytest.approx(
                (abs(20 * np.log10(factor)), phase), rel=1e-3
            )


def test_a_discrete_controller_with_a_continuous_plant():
    """x' = u under a gain of k, held for T, is stable while k·T < 2."""
    plant = StateSpace(0, 1, 1)
    mor_cli.save(StateSpace(0.5, 1, 1e-9, 19, dt=0.1), "k.c", plant=plant)
    with pytest.raises(mor_cli.ReductionError, match="does not stabilize"):
        mor_cli.save(StateSpace(0.5, 1, 1e-9, 21, dt=0.1), "k.c", plant=plant)


def test_tustin_is_the_bilinear_transform():
    system, inputs = signal.lti([3, 1, 2], [1, 4, 3, 0]).to_ss(), np.random.default_rng(0).standard_normal((50, 1))
    mor_cli.save(system, "k.c", step=0.1, discretize="tustin")
    expected = signal.dlsim(system.to_discrete(0.1, "bilinear"), inputs)[1]
    assert Compiled("k.c").run(inputs) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("flags", [[], ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]])
def test_single_precision_with_poles_near_1(flags):
    """Each step moves the slow state by less than a float can show."""
    mor_cli.save(StateSpace(np.diag([-1e-3, -50]), [1e-3, 50], [1, 1]), "lag.c", step=1e-5, precision="single")
    assert "double" not in Path("lag.c").read_text() + Path("lag.h").read_text()
    code, state = Compiled("lag.c", *flags), np.zeros(4, np.float32)
    slow = np.diag(code.matrices()[0]).argmax()
    state[slow] = 0.5 / code.matrices()[2][0, slow]
    u, y = np.ones(1, np.float32), np.zeros(1, np.float32)
    for _ in range(40_000):
        code.step(state.ctypes, u.ctypes, y.ctypes)
    assert y[0] == pytest.approx(2 - 0.5 * np.exp(-1e-3 * 0.4), abs=5e-7)


def test_what_single_precision_cannot_hold_is_refused():
    with pytest.raises(mor_cli.ReductionError, match="--precision double"):
        mor_cli.save(StateSpace(-1, 1, 1e45), "huge.c", step=0.1, precision="single")


@pytest.mark.parametrize("option", [["--discretize", "tustin"], ["--precision", "single"], ["--operating-point"]])
def test_an_option_that_does_not_apply(option, mor, model_file):
    assert mor("convert", model_file, "out.mo", *option).refuses(2, option[0])


def test_a_batch_reruns_for_another_precision(mor, model_file):
    command = ["batch", model_file, "--out-dir", "out", "--order", 3, "--format", "c", "--step", 0.1]
    mor(*command)
    assert "0 skipped" in mor(*command, "--precision", "single").out
    assert "1 skipped" in mor(*command, "--precision", "single").out
