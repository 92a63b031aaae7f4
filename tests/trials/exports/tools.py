"""Running a written file in the tool that it is meant for. Nothing here uses mor."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wconversion", "-Werror", "-O2"]
# All that an imported FMU needs of the standard library, which conda-forge's OpenModelica lacks.
_CONNECTORS = (
    "package Modelica package Blocks package Interfaces connector RealInput = input Real; "
    "connector RealOutput = output Real; end Interfaces; end Blocks; end Modelica;"
)
# The package names a compiler that it does not bring, and its own wrapper of an FMU needs this allowance.
_SETTINGS = (
    'setCompiler("gcc"); setCXXCompiler("g++"); setCommandLineOptions("--allowNonStandardModelica=reinitInAlgorithms");'
)


class Compiled:
    """A C export, through gcc."""

    def __init__(self, path, *flags):
        path = Path(path).absolute()
        header, library = path.with_suffix(".h").read_text(), path.with_suffix(".so")
        subprocess.run(["gcc", *STRICT, *flags, "-shared", "-fPIC", path, "-o", library], check=True)
        self.real = np.float32 if "const float u" in header else np.float64
        self.order, self.inputs, self.outputs = (
            int(re.search(rf"_{count} (\d+)\n", header)[1]) for count in ("STATES", "INPUTS", "OUTPUTS")
        )
        # A state has room for what rounding lost, and for any delayed signals and their places.
        self._room = 2 * self.order + 4 + sum(map(int, re.findall(r"(?:past|oldest)\[(\d+)\]", header)))
        name, loaded = re.search(r"void (\w+)_init", header)[1], ctypes.CDLL(library)
        self._init, self.step = loaded[f"{name}_init"], loaded[f"{name}_step"]

    def run(self, inputs):
        state, outputs = np.ones(self._room, self.real), np.zeros((len(inputs), self.outputs), self.real)
        self._init(state.ctypes)
        for u, y in zip(np.array(inputs, self.real), outputs):
            self.step(state.ctypes, u.ctypes, y.ctypes)
        return outputs.astype(float)

    def matrices(self):
        """A, B, C and D, from one step with each unit state and input."""
        columns = []
        for unit in np.eye(self.order + self.inputs, dtype=self.real):
            state, y = np.zeros(2 * self.order + 2, self.real), np.zeros(self.outputs, self.real)
            state[: self.order] = unit[: self.order]
            self.step(state.ctypes, unit[self.order :].copy().ctypes, y.ctypes)
            columns.append(np.append(state[: self.order] + state[self.order : 2 * self.order].astype(float), y))
        top, bottom = np.vsplit(np.transpose(columns), [self.order])
        return *np.hsplit(top, [self.order]), *np.hsplit(bottom, [self.order])


def cosimulated(path, inputs, step, parameters=None):
    """An FMU in FMPy, with each row of inputs held over a step."""
    import fmpy
    from fmpy.validation import validate_fmu

    assert not (problems := validate_fmu(str(path))), problems
    description = fmpy.read_model_description(path)
    fed, read = (
        [v.valueReference for v in description.modelVariables if v.causality == c] for c in ("input", "output")
    )
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, Path(path).absolute().with_suffix("")), description, "CoSimulation")
    fmu.setupExperiment(startTime=0)
    for variable in description.modelVariables:
        if variable.name in (parameters or ()):
            fmu.setReal([variable.valueReference], [parameters[variable.name]])
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    outputs = []
    for k, u in enumerate(inputs):
        fmu.setReal(fed, list(u))
        outputs.append(fmu.getReal(read))
        fmu.doStep(k * step, step)
    fmu.terminate()
    fmu.freeInstance()
    return np.array(outputs)


def ngspice(folder, circuit, analysis, probes):
    """The abscissa, and a column for each probe. Any warning fails."""
    script = f".control\nset numdgt=16\n{analysis}\nwrdata out.txt {' '.join(probes)}\nquit\n.endc\n.end\n"
    Path(folder, "bench.cir").write_text(f"bench\n{circuit}\n{script}")
    ran = subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, text=True, timeout=120, cwd=folder)
    assert not re.search("(?i)warning|error|singular", ran.stdout + ran.stderr), ran.stdout + ran.stderr
    table = np.loadtxt(Path(folder, "out.txt"), ndmin=2)
    return table[:, 0], table[:, 1::3] + 1j * table[:, 2::3] if analysis.startswith("ac") else table[:, 1::2]


def punched(path):
    """M, damping, K, B, Cp and Cv, as pyYeti reads them."""
    from pyyeti import nastran

    cards = nastran.rddmig(str(path), expanded=False, square=True)
    points = cards["maax"].index.union(cards["kaax"].index)
    counts = dict(re.findall(r"(?m)^DMIG +(C?[PV]AX) .* (\d+)$", Path(path).read_text()))

    def matrix(name, columns):
        if name not in cards:
            return np.zeros((len(points), len(columns)))
        return cards[name].reindex(index=points, columns=columns, fill_value=0.0).to_numpy()

    inputs, outputs = (range(1, 1 + int(count)) for count in (counts["PAX"], counts.get("CPAX") or counts["CVAX"]))
    square = [matrix(name, points) for name in ("maax", "baax", "kaax")]
    return *square, matrix("pax", inputs), matrix("cpax", outputs).T, matrix("cvax", outputs).T


def in_openmodelica(path, inputs, stop, intervals, parameters=None):
    """The outputs of a .mo block or an FMU at even times, for constant inputs."""
    path = Path(path).absolute()
    if path.suffix == ".fmu":
        import fmpy

        variables = fmpy.read_model_description(path).modelVariables
        fed, read = ([v.name for v in variables if v.causality == kind] for kind in ("input", "output"))
        loading, block = f'loadString("{_CONNECTORS}"); loadFile(importFMU("{path.name}"));', f"{path.stem}_me_FMU"
    else:
        fed, read = (re.findall(rf"(?m)^  Real{side} (\w+)", path.read_text()) for side in ("Input", "Output"))
        loading, block = f'loadFile("{path.name}");', path.stem
    equations = "".join(f"part.{name} = {float(value)!r}; " for name, value in zip(fed, inputs))
    equations += "".join(f"y[{k}] = part.{name}; " for k, name in enumerate(read, 1))
    modifiers = ", ".join(f"{name}={float(value)!r}" for name, value in (parameters or {}).items())
    bench = f"model Bench {block} part({modifiers}); output Real y[{len(read)}]; equation {equations}end Bench;"
    options = f'stopTime={stop!r}, numberOfIntervals={intervals}, tolerance=1e-10, outputFormat="csv"'
    script = f'{_SETTINGS} {loading} loadString("{bench}"); simulate(Bench, {options}); getErrorString();'
    (path.parent / "bench.mos").write_text(script)
    ran = subprocess.run(["omc", "bench.mos"], capture_output=True, text=True, timeout=300, cwd=path.parent)
    assert "finished successfully" in ran.stdout, ran.stdout + ran.stderr
    heading, *rows = (path.parent / "Bench_res.csv").read_text().splitlines()
    names, table = re.findall(r'"([^"]*)"', heading), np.loadtxt(rows, delimiter=",")
    # An event has a row before it and one after.
    last = [np.flatnonzero(table[:, 0] <= stop * (k + 1e-6) / intervals)[-1] for k in range(intervals)]
    return table[np.ix_(last, [names.index(f"y[{k + 1}]") for k in range(len(read))])]
