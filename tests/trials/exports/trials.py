"""One trial: a model is reduced to plain arrays and to an export, and another tool runs the export."""

import json
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import scipy.io
from click.testing import CliRunner
from scipy import signal

from mor_cli.commands import main
from tests.trials.exports import models, tools

FAMILIES = ("plain", "stiff", "defective", "unstable", "discrete", "descriptor", "odd units")
FORMATS = ("C", "SPICE", "FMU", "C, single", "DMIG", "C in a loop", "C, tustin", "SPICE", "FMU", "Modelica")
# What each tool's own arithmetic may add, as a share of a signal's size. OpenModelica integrates to a tolerance.
NOISE = {"C, single": 1e-5, "Modelica": 1e-6}
USUAL_NOISE = 1e-9
# The report's gap is the top of a sweep, so the true peak may be a little higher.
SWEEP = 1.5
STEPS = 40


class Trial(NamedTuple):
    seed: int
    format: str
    family: str
    verdict: str
    detail: str = ""
    # The report's `export.relative_error`.
    gap: float = np.nan


class Refused(Exception):
    pass


def mor(*arguments):
    result = CliRunner().invoke(main, [*map(str, arguments), "--json"], catch_exceptions=False)
    if result.exit_code:
        assert "a fault in mor" not in result.stderr, result.stderr
        raise Refused(result.stderr.strip().splitlines()[-1])
    return json.loads(result.stdout)


def run_trial(seed):
    random, kind = np.random.default_rng(seed), FORMATS[seed % len(FORMATS)]
    family = str(random.choice([each for each in FAMILIES if (kind, each) not in _UNSUITED]))
    family = {"DMIG": "structure", "C in a loop": "controller"}.get(kind, family)
    if kind == "Modelica" and not shutil.which("omc"):
        return Trial(seed, kind, family, "skipped", "omc is not installed")
    trial = {"DMIG": _structure, "C in a loop": _loop, "SPICE": _circuit}.get(kind, _stepped)
    with TemporaryDirectory() as folder:
        try:
            return Trial(seed, kind, family, "right", gap=trial(Path(folder), random, kind, family))
        except Refused as refusal:
            return Trial(seed, kind, family, "refused", str(refusal))
        except AssertionError as fault:
            return Trial(seed, kind, family, "wrong", str(fault)[:300])


_UNSUITED = {("SPICE", "discrete"), ("C, tustin", "discrete")}


def _written(folder, variables, name, options, export_options=()):
    """The result's variables, and the report of the export."""
    scipy.io.savemat(folder / "model.mat", variables)
    mor("reduce", folder / "model.mat", *options, "-o", folder / "result.mat")
    report = mor("reduce", folder / "model.mat", *options, "-o", folder / name, *export_options)
    return scipy.io.loadmat(folder / "result.mat"), report


def _reduction(random, variables):
    return ["--order", len(variables["A"]) - random.integers(3), "--method", random.choice(["bt", "bspa"])]


def _offsets(variables, options):
    sides = zip(("InputOffset", "OutputOffset"), variables["D"].T.shape)
    return [variables[side] if "--operating-point" in options else np.zeros(count) for side, count in sides]


def _stepped(folder, random, kind, family):
    variables = models.state_space(random, family)
    step = variables.get("Ts", 10 ** random.uniform(-3, -0.5) * models.seconds_of(variables))
    options, method = ["--operating-point"] * ("InputOffset" in variables), "tustin" if "tustin" in kind else "zoh"
    if kind.startswith("C"):
        options += [
            "--step",
            step,
            *["--precision", "single"] * ("single" in kind),
            *["--discretize", method] * (method != "zoh"),
        ]
    path = folder / {"FMU": "plant.fmu", "Modelica": "plant.mo"}.get(kind, "plant.c")
    result, report = _written(folder, variables, path.name, _reduction(random, variables), options)
    (u0, y0), sizes = _offsets(variables, options), 1 / np.abs(variables["B"]).max(axis=0)
    # An integrator's tolerance is absolute, and an export's states are about as large as its inputs.
    sizes = sizes / sizes.min() if kind == "Modelica" else sizes
    inputs = sizes * random.standard_normal((STEPS, len(u0)))
    if kind == "Modelica":
        inputs[:] = inputs[0]
        found = tools.in_openmodelica(path, u0 + inputs[0], STEPS * step, STEPS)
    else:
        found = tools.cosimulated(path, u0 + inputs, step) if kind == "FMU" else tools.Compiled(path).run(u0 + inputs)
    expected = models.exact_steps(result, inputs, step, method)
    gains = (
        np.abs(models.exact_response(result, np.geomspace(0.1, 10, 5) / models.seconds_of(result)))
        if "Ts" not in result
        else np.abs(result["C"]).sum(axis=1)[None, :, None] * np.abs(result["B"]).max(axis=0) / step
    )
    scales = np.abs(expected).max(axis=0) + gains.max(axis=0) @ sizes
    gaps, export = np.abs(found - y0 - expected).max(axis=0), report["export"]
    noise = NOISE.get(kind, USUAL_NOISE) * (scales + np.abs(y0))
    # For a stable model, the peak gap over frequency bounds the energy of the gap in time.
    allowed = np.sqrt(STEPS) * SWEEP * export["relative_error"] * scales
    allowed = (
        SWEEP * export["error"] * np.linalg.norm(inputs) if report["stable"] and family != "odd units" else allowed
    )
    assert np.all(gaps <= allowed + noise), f"gaps {gaps} of {scales}, and the report allows {allowed}"
    return export["relative_error"]


def _circuit(folder, random, kind, family):
    """As signals, one input at a time, and at its operating point."""
    variables = models.state_space(random, family)
    options = ["--port-kind", "signal", *["--operating-point"] * ("InputOffset" in variables)]
    result, report = _written(folder, variables, "plant.cir", _reduction(random, variables), options)
    (u0, y0), rate = _offsets(variables, options), 1 / (2 * np.pi * models.seconds_of(variables))
    probes, columns = [f"v(y{k})" for k in range(len(y0))], []
    pins = " ".join([*(f"u{k}" for k in range(len(u0))), *(f"y{k}" for k in range(len(y0)))])
    for driven in range(len(u0)):
        sources = "\n".join(f"V{k} u{k} 0 dc {float(u)!r} ac {int(k == driven)}" for k, u in enumerate(u0))
        circuit = f".include plant.cir\n.options noopac\n{sources}\nX1 {pins} plant"
        hertz, values = tools.ngspice(folder, circuit, f"ac dec 3 {0.0513 * rate} {513 * rate}", probes)
        columns.append(values)
    expected, export = models.exact_response(result, 2 * np.pi * hertz), report["export"]
    peaks = np.abs(expected).max(axis=0)
    allowed = (
        SWEEP * export["error"] * bool(report["stable"]) + (SWEEP * export["relative_error"] + USUAL_NOISE) * peaks
    )
    gaps = np.abs(np.dstack(columns) - expected).max(axis=0)
    assert np.all(gaps <= allowed), f"gaps {gaps} of {peaks}"
    if report["stable"] and y0.any():
        found = tools.ngspice(folder, circuit, "op", probes)[1][0]
        scales = np.abs(y0) + np.abs(models.exact_response(result, [0])[0]) @ np.abs(u0)
        assert np.all(np.abs(found - y0) <= USUAL_NOISE * scales), f"the operating point is {found}, not {y0}"
    return export["relative_error"]


def _structure(folder, random, kind, family):
    variables = models.structure(random)
    method = [["--method", "craig-bampton"], ["--method", "modal", "--second-order"]][random.integers(2)]
    result, report = _written(folder, variables, "part.pch", ["--order", 2 * random.integers(4, 7), *method])
    stored = [result.get(role, 0 * result["Cp"]) for role in ("M", "damping", "K", "B", "Cp", "Cv")]
    speeds = np.sqrt(np.abs(np.linalg.eigvals(np.linalg.solve(result["M"], result["K"]))))
    speeds = speeds[speeds > 1e-5 * speeds.max()]
    frequencies, unit = np.concatenate([speeds, speeds / 2, 1.01 * speeds]), models.seconds_of(variables)
    expected = models.structure_response(stored, frequencies)
    found = models.structure_response(tools.punched(folder / "part.pch"), frequencies / unit)
    gap, export = np.linalg.norm(found - expected, 2, axis=(1, 2)).max(), report["export"]
    assert gap <= SWEEP * export["error"] + 1e-12 * np.abs(expected).max(), f"gap {gap}, reported {export['error']}"
    return export["relative_error"]


def _loop(folder, random, kind, family):
    """A written loop is stable, with its reported margin. A refused one is not, and its advice serves."""
    plant, controller = models.loop(random)
    scipy.io.savemat(folder / "plant.mat", plant)
    step = 10 ** random.uniform(-2.5, 0) / np.abs(np.linalg.eigvals(controller["A"])).max() * 5
    method, precision = random.choice(["zoh", "tustin"]), ["--precision", random.choice(["double", "single"])]
    options = ["--plant", folder / "plant.mat", "--max-error", 0.3]
    try:
        _, report = _written(folder, controller, "k.c", options, ["--step", step, "--discretize", method, *precision])
    except Refused as refusal:
        if not (advice := re.findall(r"--step (\S+) --discretize (\w+)", str(refusal))):
            raise
        result = scipy.io.loadmat(folder / "result.mat")
        stepped = signal.cont2discrete(
            [result[role] for role in "ABCD"], step, "zoh" if method == "zoh" else "bilinear"
        )
        assert _sampled_loop(plant, stepped[:4], step)[0] >= 1, "a stable loop was refused"
        step, method = float(advice[-1][0]), advice[-1][1]
        _, report = _written(folder, controller, "k.c", options, ["--step", step, "--discretize", method, *precision])
    radius, modulus = _sampled_loop(plant, tools.Compiled(folder / "k.c").matrices(), step)
    assert radius < 1, f"the loop has a pole of size {radius}"
    reported = report["export"]["margins"]["after"]["modulus"]
    assert 0.98 * modulus <= reported <= 1.002 * modulus, f"the modulus margin is {modulus}, and not {reported}"
    return report["export"]["relative_error"]


def _sampled_loop(plant, controller, step):
    """The size of its largest pole, and its modulus margin."""
    import control

    G = control.c2d(control.ss(plant["A"], plant["B"], plant["C"], 0), step)
    K = control.ss(*controller, step)
    sensitivity = control.feedback(control.ss([], [], [], np.eye(K.noutputs), step), K * G)
    poles = sensitivity.poles()
    angles = np.append(np.geomspace(1e-6, np.pi, 3000), np.abs(np.angle(poles)))
    gains = np.linalg.norm(sensitivity(np.exp(1j * angles), squeeze=False, warn_infinite=False), 2, axis=(0, 1))
    return np.abs(poles).max(), 1 / gains.max()
