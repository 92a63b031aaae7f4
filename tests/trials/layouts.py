"""Post-layout netlists from a seed, a dense judge of a reduction that shares no code with mor, and the trials."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np

import mor_cli
from tests.trials import delays
from tests.trials.delays import require

SCALES = {"": 1, "k": 1e3, "meg": 1e6, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18}
SHAPES = ("trees", "meshes", "bus", "floating", "substrate", "slow")


def layout(seed, nets=6, nodes=30, shape=None):
    """Nets of transistors' terminals as trees or meshes, coupled at random. Half the seeds have no node 0."""
    random = np.random.default_rng(seed)
    shape = shape or SHAPES[seed % len(SHAPES)]
    ohms, farads = 10 ** random.uniform(-0.5, 2), 10 ** random.uniform(-17, -15) * (300 if shape == "slow" else 1)
    ground = "0" if seed // len(SHAPES) % 2 else "vss"
    resistors, capacitors, members, terminals = [], [], [], []
    for net in ["vss", *(f"net{k}" for k in range(1, nets))]:
        size = nodes if shape == "bus" else int(random.integers(nodes // 2, 2 * nodes))
        own = [net, *(f"{net}.n{k}" for k in range(1, size))]
        for k in range(1, size):
            back = 1 if shape == "bus" or random.random() < 0.8 else int(random.integers(1, k + 1))
            resistors.append((own[k - back], own[k], ohms))
            if shape in ("meshes", "substrate") and k >= 5 and random.random() < 0.7:
                resistors.append((own[k - 5], own[k], ohms * (1e4 if shape == "substrate" else 1)))
        fingers = [f"{net}.t{k}" for k in range(max(2, size // 8))]
        resistors += [(own[-1 - int(random.integers(size))], finger, ohms / 3) for finger in fingers]
        capacitors += [(node, ground, farads) for node in own if net != ground]
        members.append(own)
        terminals += fingers
    for _ in range(nets * nodes // 2):
        first, second = random.choice(nets, 2, replace=False)
        if shape == "bus":
            second = (first + 1) % nets
        k = int(random.integers(min(len(members[first]), len(members[second]))))
        far = k if shape == "bus" else int(random.integers(len(members[second])))
        capacitors.append((members[first][k], members[second][far], farads * 10 ** random.uniform(-2, 0)))
    if shape == "floating":
        resistors.append(("fill.n0", "fill.n1", ohms))
        capacitors += [(node, own[3], 5 * farads) for own in members[1:3] for node in ("fill.n0", "fill.n1", "m_1_2#")]
    order = [terminals[k] for k in random.permutation(len(terminals))] + terminals[:3]
    devices = [f"X{k} {' '.join(order[k : k + 4])} nfet w=1 l=0.15" for k in range(0, len(terminals), 4)]
    cards = [
        f"{letter}{k} {a} {b} {value * random.lognormal(0, 0.7):.6g}"
        for letter, elements in (("R", resistors), ("C", capacitors))
        for k, (a, b, value) in enumerate(elements)
    ]
    return "\n".join([f"* {shape}", ".subckt block vss net1 net2", *devices, *cards, ".ends", ""])


@dataclass
class Netlist:
    """One subcircuit, with X cards for devices."""

    pins: list = field(default_factory=list)
    devices: dict = field(default_factory=dict)
    resistors: list = field(default_factory=list)
    capacitors: list = field(default_factory=list)

    @property
    def elements(self):
        return len(self.resistors) + len(self.capacitors)


def parsed(text):
    netlist = Netlist()
    for line in re.sub(r"\n\+", " ", re.sub(r"(?m)^\*.*\n|\s\$.*", "", text)).lower().splitlines():
        words = [word for word in line.split() if "=" not in word]
        if line.startswith(".subckt"):
            netlist.pins = words[2:]
        elif line.startswith(("x", "m")):
            netlist.devices[words[0]] = words[1:-1]
        elif line.startswith(("r", "c")):
            digits, suffix = re.fullmatch(r"([-+.\de]+?)(meg|[a-z]?)", words[3]).groups()
            elements = netlist.resistors if line[0] == "r" else netlist.capacitors
            elements.append((words[1], words[2], float(digits) * SCALES[suffix]))
    return netlist


def homes(full, small):
    """For each terminal of the full netlist, the node that stands in its place."""
    pairs = {*zip(full.pins, small.pins)}
    pairs |= {pair for name, nodes in full.devices.items() for pair in zip(nodes, small.devices[name], strict=True)}
    assert len(dict(pairs)) == len(pairs) and full.pins == small.pins and full.devices.keys() == small.devices.keys()
    return {node: home for node, home in sorted(pairs) if node != "0"}


def scattering(netlist, terminals, hertz, load):
    """S at each frequency, for terminals of which several may be one node."""
    names = {"0", *terminals} | {node for element in netlist.resistors + netlist.capacitors for node in element[:2]}
    number = {name: k for k, name in enumerate(sorted(names, key=lambda name: (name != "0", name)))}
    G, C = np.zeros((2, len(number), len(number)))
    for matrix, elements, power in ((G, netlist.resistors, -1), (C, netlist.capacitors, 1)):
        for a, b, value in elements:
            ends = [number[a], number[b]]
            if a != b:
                matrix[np.ix_(ends, ends)] += max(value, 1e-6 * (power < 0), key=abs) ** power * np.array(
                    [[1, -1], [-1, 1]]
                )
    P = np.eye(len(number))[1:, [number[name] for name in terminals]]
    for frequency in hertz:
        K = (G + 2j * np.pi * frequency * C)[1:, 1:] + P @ P.T / load
        yield 2 / load * P.T @ np.linalg.solve(K + np.diag(1e-13 * abs(K.diagonal()) + 1e-300), P) - np.eye(
            len(terminals)
        )


def error(full, small, top=1e10, load=1e3, points=13):
    """The peak change of S. A low frequency stands for DC, where a floating net has no voltage."""
    moved, hertz = homes(full, small), [1e-9 * top, *np.geomspace(1e-4 * top, top, points)]
    terminals = [node for nodes in (full.pins, *full.devices.values()) for node in nodes if node != "0"]
    both = scattering(full, terminals, hertz, load), scattering(small, [moved[node] for node in terminals], hertz, load)
    return max(np.linalg.norm(first - second, 2) for first, second in zip(*both))


def nets_of(netlist):
    """A function from a node to one that stands for its net."""
    parents = {}

    def root(node):
        while node in parents:
            node = parents[node]
        return node

    for a, b, _ in netlist.resistors:
        if (first := root(a)) != (second := root(b)):
            parents[first] = second
    return root


def capacitances(netlist, terminals):
    """The total capacitance of the net of each terminal."""
    net, totals = nets_of(netlist), defaultdict(float)
    for a, b, value in netlist.capacitors:
        for node in (a, b) if net(a) != net(b) else ():
            totals[net(node)] += value
    return np.array([totals[net(node)] for node in terminals])


def fault(full, small, accuracy=0.01, top=1e10, load=1e3):
    """What is wrong with the reduction, or None."""
    moved, before, after = homes(full, small), nets_of(full), nets_of(small)
    pairs = {(before(node), after(home)) for node, home in moved.items()}
    if not len(pairs) == len(dict(pairs)) == len({second for _, second in pairs}):
        return "nets are joined or split"
    if min(value for *_, value in small.resistors + small.capacitors) <= 0:
        return "an element is not positive"
    if not np.allclose(capacitances(small, moved.values()), capacitances(full, moved), rtol=1e-6, atol=0):
        return "a net's capacitance has changed"
    if small.elements > full.elements:
        return "it has grown"
    found = error(full, small, top, load)
    return f"the error is {found:.3g}" if found > accuracy else None


def spoiled(text, random):
    """The text of a sound result with one change each, and whether that makes it another circuit."""
    lines = text.splitlines()

    def with_words(letter, change):
        k = random.choice([k for k, line in enumerate(lines) if line.startswith(letter)])
        return "\n".join([*lines[:k], " ".join(map(str, change(lines[k].split()))), *lines[k + 1 :]])

    for letter in [letter for letter in "RC" if f"\n{letter}" in text]:
        for factor in (10 ** random.uniform(0.01, 0.3), 10 ** random.uniform(-2, 2)):
            yield with_words(letter, lambda words, factor=factor: [*words[:3], factor * float(words[3])]), False
    yield with_words("C", lambda words: []), False
    yield with_words("X", lambda words: [*words[:-1], "l=0.16"]), True
    yield with_words("X", lambda words: []), True
    yield text.replace(".ends", "Rleak net1 net2 1g\n.ends"), True
    yield text.replace(".ends", "Cstray net1 nowhere 1e-21\n.ends"), True
    yield text.replace("vss net1 net2", "vss net2 net1"), True


def require_right(shape, random, folder):
    """The result is right by the dense judge and passes `check`, which fails each spoiled one that is wrong."""
    text = layout(int(random.integers(10**9)), int(random.integers(3, 8)), int(random.integers(10, 40)), shape)
    accuracy, top, load = (
        random.choice(each) for each in ([0.01, 0.01, 0.001, 0.05], [1e10, 1e9, 1e11], [1e3, 1e3, 50])
    )
    options = {"accuracy": accuracy, "band": f"0:{top}Hz", "load": load}

    def loaded(text):
        (folder / "layout.spice").write_text(text)
        return mor_cli.load(folder / "layout.spice")

    source, full = loaded(text), parsed(text)
    result = mor_cli.reduce(source, **options)
    small = parsed(result.model.text)
    require(not (found := fault(full, small, accuracy, top, load)), "wrong", found)
    claimed, measured = result.report["errors"]["hinf"], error(full, small, top, load)
    require(abs(claimed - measured) <= 0.03 * measured + 1e-3 * accuracy, "another error", f"{claimed} for {measured}")
    require(mor_cli.check(source, loaded(result.model.text), **options).passed, "failed by check", "")
    for wrong, is_other_circuit in spoiled(result.model.text, random):
        if mor_cli.check(source, loaded(wrong), **options).passed:
            is_right = not is_other_circuit and error(full, parsed(wrong), top, load) <= 1.02 * accuracy
            require(is_right, "passed when spoiled", wrong[:200])


KINDS = {shape: partial(require_right, shape) for shape in SHAPES}
VERDICTS = ("right", "wrong", "another error", "failed by check", "passed when spoiled", "refused", "crashed")
run_trial = partial(delays.run_trial, kinds=KINDS)
