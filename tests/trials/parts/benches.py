"""A subcircuit and its reduction between resistors, in ngspice. Nothing here evaluates a model with mor."""

import re
import subprocess
from pathlib import Path

import numpy as np

LOADS = (0.1, 1.0, 50.0, 1e4, 1e6)
DC_TOLERANCE = 1e-4
# A peak is found to 1 %, and no gap below the second counts.
_PEAK, _ROUNDING = 1.02, 1e-6


def voltages(file, terminals, ohms, analysis):
    """[frequency, port, driven port]. Each port has the resistor, and the driven one 1 V behind that.

    A return pin is grounded, which a part that floats does not notice.
    """
    name, *pins = re.search(r"(?im)^\.subckt +(.*(?:\n\+.*)*)", Path(file).read_text())[1].replace("\n+", " ").split()
    returns, cards, probes = {minus for _, minus in terminals}, [f".include {file}"], []
    for driven, (source, _) in enumerate(terminals):
        nodes = {pin: "0" if pin in returns else f"n{driven}_{k}" for k, pin in enumerate(pins)}
        cards += [f"X{driven} {' '.join(nodes.values())} {name}", f"V{driven} s{driven} 0 dc 1 ac 1"]
        for k, (pin, node) in enumerate(nodes.items()):
            cards += [f"R{driven}_{k} {node} {f's{driven}' if pin == source else 0} {ohms}"] * (node != "0")
        probes += [f"v({nodes[plus]})" for plus, _ in terminals]
    table = Path(file).with_suffix(".txt")
    control = f".control\nset numdgt=15\n{analysis}\nwrdata {table} {' '.join(probes)}\nquit\n.endc\n.end\n"
    deck = "\n".join(["bench", *cards, control])
    ran = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True, timeout=120)
    if re.search("(?i)error|singular", ran.stdout + ran.stderr):
        raise RuntimeError(f"ngspice fails on {file}: {ran.stderr[:300]}")
    columns = np.atleast_2d(np.loadtxt(table))
    found = columns[:, 1::2] if analysis == "op" else columns[:, 1::3] + 1j * columns[:, 2::3]
    return found.reshape(-1, len(terminals), len(terminals)).transpose(0, 2, 1)


def faults(full, reduced, terminals, report, low=1.0, high=1e11):
    """Yields what the benches show that the report does not allow.

    The scattering matrix is twice the voltages, less the identity. Between other loads than the report's, an error
    may grow by the ratio of the two. The sweep ends where the report says that it makes no claim.
    """
    stated = {load["ohms"]: load["error"] for load in report["errors"]["loaded"]}
    high = min([high, *(start / (2 * np.pi) for start, end in report["errors"]["rounding_bands"] if end is None)])
    for ohms in LOADS:
        mine, theirs = (voltages(file, terminals, ohms, "op") for file in (full, reduced))
        if (gap := np.abs(mine - theirs).max()) > DC_TOLERANCE:
            yield f"between {ohms:g} ohms, a DC voltage is off by {gap:.2g} V in 1 V"
        mine, theirs, again = (
            voltages(file, terminals, ohms, f"ac dec 25 {low * shift:.15g} {high * shift**2:.15g}")
            for file, shift in ((full, 1), (reduced, 1), (full, 1 + 1e-11))
        )
        # With 100 µF at 100 GHz, ngspice loses ten digits on the full part. A second run shows how many.
        rounding = _ROUNDING + 10 * np.abs(mine - again).max()
        allowed = min(error * max(ohms / other, other / ohms) for other, error in stated.items())
        if (gap := 2 * np.linalg.norm(mine - theirs, 2, axis=(1, 2)).max()) > _PEAK * allowed + rounding:
            yield f"between {ohms:g} ohms the error is {gap:.4g}, and the report allows {allowed:.4g}"
