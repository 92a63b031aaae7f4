"""Seeded netlists of R, L, C and K, and their noise in ngspice. Nothing here uses mor."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Part(NamedTuple):
    """The cards of a subcircuit with the pins a and b, the top of its band in hertz, and a load that suits it."""

    cards: list[str]
    top: float
    ohms: float

    def write(self, path):
        Path(path).write_text("\n".join(["* a part", ".subckt part a b", *self.cards, ".ends", ""]))


def _chain(random, count, cell):
    """`cell` gives the elements between two nodes, with an inner one, as (letter, plus, minus, value)."""
    nodes = ["a", *(f"n{k}" for k in range(1, count)), "b"]
    elements = [each for k in range(count) for each in cell(nodes[k], nodes[k + 1], f"m{k}")]
    return [f"{x}{k} {p} {m} {value * random.uniform(0.8, 1.25)}" for k, (x, p, m, value) in enumerate(elements)]


def _line(ohms, henries, farads, leak=None):
    def cell(p, m, inner):
        shunts = [("C", m, 0, farads), ("R", m, 0, leak)] if leak else [("C", m, 0, farads)]
        return [("R", p, inner, ohms), ("L", inner, m, henries), *shunts]

    return cell


def _skin_effect(p, m, inner):
    return [("L", p, inner, 2e-9), ("L", inner, m, 1e-9), ("R", inner, m, 1.0), ("R", p, m, 500), ("C", m, 0, 1e-12)]


def _decoupling(p, m, inner):
    return [("R", p, m, 2e-4), ("R", m, inner, 0.05), ("L", inner, f"{inner}c", 1e-9), ("C", f"{inner}c", 0, 1e-7)]


# The cell, the top of the band and the load.
_KINDS = {
    "wire": (lambda p, m, _: [("R", p, m, 25), ("C", m, 0, 5e-15)], 5e9, 1e3),
    "electrode": (lambda p, m, _: [("R", p, m, 1e5), ("C", m, 0, 1e-11), ("R", m, 0, 1e9)], 1e3, 1e6),
    "high-pass": (lambda p, m, _: [("C", p, m, 1e-6), ("R", m, 0, 1e4)], 2e5, 1e3),
    "trace": (_line(0.3, 2e-10, 8e-14), 3e9, 50),
    "low-loss cable": (_line(0.01, 2.5e-8, 1e-11), 2e7, 50),
    "leaky cable": (_line(2, 1e-5, 1e-9, 1e6), 1e5, 100),
    "skin effect": (_skin_effect, 2e8, 50),
    "supply": (_decoupling, 1e8, 1),
    "coil": (lambda p, m, n: [("R", p, n, 0.1), ("L", n, m, 1e-6), ("C", p, m, 2e-11), ("C", m, 0, 1e-12)], 1e7, 1e3),
    "divider": (lambda p, m, _: [("R", p, m, 100), ("C", p, m, 1e-12), ("R", m, 0, 1e5), ("C", m, 0, 1e-12)], 1e8, 1e4),
}
KINDS = list(_KINDS)


def part(kind, seed=0, cells=60):
    cell, top, ohms = _KINDS[kind]
    return Part(_chain(np.random.default_rng(seed), cells, cell), top, ohms)


def noise(path, bench, low, high):
    """The frequencies and the V/√Hz at the node b. The `bench` has the instance, and a source V1."""
    deck = f"noise\n.include {path}\n{bench}\n.control\nnoise v(b) V1 dec 8 {low} {high}\nsetplot noise1\n"
    Path("noise.cir").write_text(f"{deck}wrdata noise.txt onoise_spectrum\nquit\n.endc\n.end\n")
    Path("noise.txt").unlink(missing_ok=True)
    subprocess.run(["ngspice", "-b", "noise.cir"], check=True, capture_output=True, timeout=60)
    return np.loadtxt("noise.txt").T


def benches(ohms):
    """Between noiseless loads, and with a held by the source and b all but open."""
    source = "V1 s 0 dc 0 ac 1\n"
    loaded = f"{source}X1 a b part\nG1 s a s a {1 / ohms}\nG2 b 0 b 0 {1 / ohms}"
    return loaded, f"{source}X1 s b part\nG2 b 0 b 0 {1e-6 / ohms}"
