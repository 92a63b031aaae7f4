"""Seeded subcircuits like those in vendors' libraries. Each function gives the pins and the cards."""

from itertools import pairwise

import numpy as np


def _log(random, low, high):
    return float(f"{10 ** random.uniform(np.log10(low), np.log10(high)):.4g}")


def _lossy_coil(random, name, first, last, henries, sections):
    """A resistance, and tanks of falling inductance for the losses of core and wire."""
    nodes = [first, *(f"{name}{k}" for k in range(sections)), last]
    cards = [f"Rdc{name} {first} {nodes[1]} {_log(random, 2e-3, 2)}"]
    for k, (a, b) in enumerate(pairwise(nodes[1:])):
        L = henries / _log(random, 4, 20) ** k
        speed = _log(random, 3e6, 3e7) * 5**k
        cards += [f"L{name}{k} {a} {b} {L:.4g}", f"R{name}{k} {a} {b} {L * speed:.4g}"]
        cards += [f"C{name}{k} {a} {b} {_log(random, 2e-13, 1e-11)}"] * (random.random() < 0.6)
    return cards


def _insulation(random, a, b):
    return [f"Riso {a} {b} {_log(random, 1e8, 1e13)}"] * (random.random() < 0.5)


def choke(random):
    """Two like windings on one core."""
    sections, seed = int(random.integers(2, 5)), random.integers(2**32)
    henries, coupling = _log(random, 1e-6, 1e-2), random.choice([0.9, 0.99, 0.9999, 1.0])
    cards = [
        card
        for side in "ab"
        for card in _lossy_coil(np.random.default_rng(seed), side + "n", side + "1", side + "2", henries, sections)
    ]
    cards += [f"K{k} Lan{k} Lbn{k} {coupling}" for k in range(sections)]
    cards += [f"Cw{k} a{k} b{k} {_log(random, 1e-12, 2e-11)}" for k in (1, 2)]
    return "a1 a2 b1 b2", cards + _insulation(random, "a2", "b2")


def bead(random):
    cards = _lossy_coil(random, "n", "p1", "p2", _log(random, 1e-7, 1e-5), int(random.integers(3, 7)))
    pins = "p1 p2" + " unused" * (random.random() < 0.3)
    return pins, [*cards, f"Cp p1 p2 {_log(random, 1e-13, 2e-12)}"]


def capacitor(random):
    """With dielectric absorption, the skin effect, and a leak or none."""
    farads, count = _log(random, 1e-10, 3e-4), int(random.integers(4, 9))
    cards = [
        f"C0 p1 n0 {farads}",
        f"Resr n{count} m {_log(random, 1e-3, 0.1)}",
        f"Lesl m p2 {_log(random, 1e-10, 1e-9)}",
    ]
    for k in range(count):
        ends, C, L = f"n{k} n{k + 1}", farads * _log(random, 20, 200), _log(random, 1e-11, 3e-10)
        if k < count - 2:
            cards += [f"C{k + 1} {ends} {C:.4g}", f"R{k + 1} {ends} {_log(random, 0.3, 3) / (C * 1e3 * 8**k):.4g}"]
        else:
            cards += [f"L{k + 1} {ends} {L}", f"R{k + 1} {ends} {L * _log(random, 1e7, 3e9):.4g}"]
    return "p1 p2", cards + _insulation(random, "p1", "n0")


def transformer(random):
    """The windings float, unless a capacitance or the insulation joins them."""
    henries, ratio, sections = _log(random, 1e-5, 1e-2), _log(random, 0.1, 10), int(random.integers(2, 4))
    cards = _lossy_coil(random, "pn", "p1", "p2", henries, sections)
    cards += _lossy_coil(random, "sn", "s1", "s2", henries * ratio**2, sections)
    cards += [f"K1 Lpn0 Lsn0 {random.choice([0.95, 0.998, 1.0])}"]
    cards += [f"Cw p1 s1 {_log(random, 2e-12, 1e-10)}"] * (random.random() < 0.6)
    return "p1 p2 s1 s2", cards + _insulation(random, "p2", "s2")


def line(random):
    """One lossy trace, or two that are coupled."""
    count, traces = int(random.integers(8, 25)), "ab"[: random.integers(1, 3)]
    L, ohms, R = _log(random, 1e-10, 2e-9), _log(random, 25, 120), _log(random, 0.02, 3)
    cards = []
    for k in range(count):
        for t in traces:
            cards += [f"R{t}{k} {t}{k} m{t}{k} {R}", f"L{t}{k} m{t}{k} {t}{k + 1} {L * random.uniform(0.9, 1.1):.4g}"]
            cards += [f"C{t}{k} {t}{k + 1} 0 {L / ohms**2:.4g}"]
        cards += [f"K{k} La{k} Lb{k} 0.3", f"Cm{k} a{k + 1} b{k + 1} {0.2 * L / ohms**2:.4g}"] * (len(traces) - 1)
    cards += [f"Rleak a0 0 {_log(random, 1e5, 1e12)}"] * (random.random() < 0.5)
    return " ".join(f"{t}0 {t}{count}" for t in traces), cards


def supply_plane(random):
    """A grid of cells with decoupling capacitors, and perhaps a regulator."""
    side, L, C = int(random.integers(3, 6)), _log(random, 3e-11, 5e-10), _log(random, 1e-11, 3e-10)
    nodes, cards = [f"n{k}" for k in range(side**2)], []
    for k, node in enumerate(nodes):
        cards += [f"C{k} {node} d{k} {C}", f"Rd{k} d{k} 0 {_log(random, 0.05, 0.5)}"]
        for other in [k + 1] * bool((k + 1) % side) + [k + side] * (k + side < side**2):
            name = f"{k}_{other}"
            cards += [f"L{name} {node} m{name} {L}", f"R{name} m{name} n{other} {_log(random, 5e-4, 5e-3)}"]
    for k in random.choice(len(nodes), 4, replace=False):
        cards += [f"Cc{k} n{k} e{k} {_log(random, 1e-8, 1e-4)}", f"Lc{k} e{k} f{k} {_log(random, 3e-10, 2e-9)}"]
        cards += [f"Rc{k} f{k} 0 {_log(random, 2e-3, 3e-2)}"]
    cards += ["Lreg n1 reg 20n", "Rreg reg 0 1m"] * (random.random() < 0.5)
    return " ".join([nodes[0], nodes[-1]][: random.integers(1, 3)]), cards


def package(random):
    """A lead that starts with an inductor and has no path to ground, so its impedance has no limit at either end."""
    count, L, C = int(random.integers(1, 6)), _log(random, 2e-10, 5e-9), _log(random, 1e-13, 2e-12)
    cards = []
    for k in range(count):
        cards += [f"R{k} n{k} m{k} {_log(random, 0.01, 0.2)}", f"L{k} m{k} n{k + 1} {L}", f"C{k} n{k + 1} 0 {C}"]
    return f"n0 n{count}", cards


def pi_filter(random):
    """Two capacitors with their parasitics, and a coil between them."""
    cards = _lossy_coil(random, "n", "a", "b", _log(random, 1e-7, 1e-3), 1)
    for pin in "ab":
        cards += [f"C{pin} {pin} e{pin} {_log(random, 1e-8, 1e-4)}", f"R{pin} e{pin} f{pin} {_log(random, 2e-3, 0.05)}"]
        cards += [f"L{pin} f{pin} 0 {_log(random, 3e-10, 1e-8)}"]
    return "a b", cards


PARTS = (choke, bead, capacitor, transformer, line, supply_plane)


def netlist(seed, parts=PARTS):
    """The kind of part, and its text."""
    part = parts[seed % len(parts)]
    pins, cards = part(np.random.default_rng(seed))
    return part.__name__.replace("_", " "), "\n".join(["* generated", f".subckt part {pins}", *cards, ".ends", ""])
