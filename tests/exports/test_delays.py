"""Each export with delays, read back and run in its own tool."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_cli
from mor_cli.models.base import OperatingPoint, with_labels
from tests.delayed_models import response, totals
from tests.generators import stable_model
from tests.pipeline.test_delays import delayed, steps_of
from tests.trials.exports.tools import Compiled, cosimulated, in_openmodelica, ngspice

STEP = 0.1
WHOLE, PARTS = ([0.3, 0.0], [0.0, 0.5]), ([0.731, 0.04], [0.25, 1.1])
INPUTS = np.random.default_rng(0).standard_normal((60, 2))


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def held_response(model, inputs):
    """As a sum of steps."""
    times = STEP * np.arange(len(inputs))
    outputs = np.zeros((len(inputs), model.outputs))
    for j, changes in enumerate(np.diff(inputs, axis=0, prepend=0).T):
        only = np.arange(model.inputs) == j
        steps = steps_of(with_labels(model, B=model.B * only, D=model.D * only), times)
        outputs += np.transpose([np.convolve(changes, step)[: len(inputs)] for step in steps.T])
    return outputs


def run(model, name, inputs, **options):
    mor_cli.save(model, name, **options)
    return Compiled(name).run(inputs) if name.endswith(".c") else cosimulated(name, inputs, STEP)


@needs("gcc")
@pytest.mark.parametrize("delays", [WHOLE, PARTS])
@pytest.mark.parametrize(("name", "options"), [("m.c", {}), ("m.c", {"precision": "single"}), ("m.fmu", {})])
def test_held_inputs_are_delayed_exactly(name, options, delays):
    model = with_labels(delayed(stable_model(3), *delays), operating_point=OperatingPoint(np.ones(2), np.full(2, 5.0)))
    found = run(model, name, INPUTS + 1, operating_point=True, **options, **({"step": STEP} if name == "m.c" else {}))
    assert_allclose(found - 5, held_response(model, INPUTS), atol=1e-4 if options else 1e-10)
    assert mor_cli.check(model, mor_cli.load(name))
    assert not mor_cli.check(delayed(model, 1.0), mor_cli.load(name))


@needs("gcc")
@pytest.mark.parametrize("name", ["m.c", "m.fmu"])
@pytest.mark.parametrize("is_discrete", [False, True])
def test_it_runs_from_its_start_as_mor_simulates_it(name, is_discrete):
    own = stable_model(4, discrete=is_discrete)
    model = delayed(with_labels(own, dt=STEP), [2, 0], [1, 4]) if is_discrete else delayed(own, *PARTS)
    model = with_labels(model, initial_state=np.linspace(1, 2, own.order))
    times, inputs = STEP * np.arange(40), np.ones((40, 2))
    ran = mor_cli.simulate(model, signal=(times, inputs))
    found = run(model, name, inputs, **({"step": STEP} if name == "m.c" else {}))
    assert_allclose(found, ran.outputs[np.isin(ran.times, times)], atol=1e-9)


def test_tustins_rule_needs_whole_steps():
    with pytest.raises(mor_cli.InputError, match="does not divide"):
        mor_cli.save(delayed(stable_model(3), *PARTS), "m.c", step=STEP, discretize="tustin")


@needs("gcc")
def test_an_fmu_restores_its_past():
    import fmpy

    mor_cli.save(delayed(stable_model(3), *PARTS), "m.fmu")
    description = fmpy.read_model_description("m.fmu")
    fmu = fmpy.instantiate_fmu(fmpy.extract("m.fmu", Path("m").absolute()), description, "CoSimulation")
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()

    def stepped(rows, factor=1.0):
        for k in rows:
            fmu.setReal([0, 1], list(factor * INPUTS[k]))
            fmu.doStep(k * STEP, STEP)
        return fmu.getReal([2, 3])

    stepped(range(10))
    saved = fmu.getFMUstate()
    first = stepped(range(10, 20))
    stepped(range(20, 60), -3.0)
    fmu.setFMUstate(saved)
    assert stepped(range(10, 20)) == first


@pytest.mark.parametrize("is_discrete", [False, True])
def test_a_modelica_block_holds_them(is_discrete):
    own = stable_model(4, discrete=is_discrete)
    model = delayed(with_labels(own, dt=STEP), [2, 0], [1, 4]) if is_discrete else delayed(own, *PARTS)
    model = with_labels(model, initial_state=np.linspace(1, 2, own.order))
    mor_cli.save(model, "m.mo")
    assert_allclose(totals(mor_cli.load("m.mo")), totals(model))
    if not shutil.which("omc"):
        pytest.skip("OpenModelica is not installed")
    times = STEP * np.arange(4000) / (1 if is_discrete else 100)
    ran = mor_cli.simulate(model, signal=(times, np.ones((4000, 2))))
    found = in_openmodelica("m.mo", [1, 1], 4000 * float(times[1]), 4000)
    is_off = np.abs(found - ran.outputs[np.isin(ran.times, times)]).max(axis=1) > 1e-2
    assert is_off.sum() <= (0 if is_discrete else 8)  # delay() spreads each of four jumps over two rows


@needs("ngspice")
def test_a_subcircuit_holds_them_as_lines(tmp_path):
    model = delayed(stable_model(3), *PARTS)
    mor_cli.save(model, "m.cir", port_kind="signal")
    bench = ".include m.cir\nV1 a 0 AC 1\nV2 b 0 0\nX1 a b c d m"
    hertz, volts = ngspice(tmp_path, bench, "ac dec 20 0.01 10", ["v(c)", "v(d)"])
    assert_allclose(volts, response(model, 2 * np.pi * hertz)[:, :, 0], atol=1e-9)
    assert mor_cli.check(model, mor_cli.load("m.cir"))
