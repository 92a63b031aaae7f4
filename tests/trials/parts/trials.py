"""One seeded part, reduced to a SPICE file with no option but the order."""

import json
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from click.testing import CliRunner

import mor_cli
from mor_cli.commands import main
from tests.trials.parts.benches import faults
from tests.trials.parts.netlists import netlist


class Trial(NamedTuple):
    """A verdict is right, wrong or refused. `cost` is the error over the least that any model of the order has."""

    seed: int
    part: str
    verdict: str
    detail: str
    seconds: float
    cost: float = np.nan


def run_trial(seed):
    part, text = netlist(seed)
    with tempfile.TemporaryDirectory() as folder:
        full, reduced = Path(folder, "full.cir"), Path(folder, "reduced.cir")
        full.write_text(text)
        model = mor_cli.load(full, port_kind="scattering")
        minimal = mor_cli.analyze(model).info().report["minimal_order"]
        order, start = max(2, round(minimal * np.random.default_rng(seed).uniform(0.4, 1.05))), time.perf_counter()
        # The orders reach the part's own, where the subcircuit is larger than its netlist.
        with patch("mor_cli.exports.spice._FEW_ELEMENTS", np.inf):
            ran = CliRunner().invoke(main, ["reduce", str(full), "--order", str(order), "-o", str(reduced), "--json"])
        seconds = time.perf_counter() - start
        if ran.exit_code:
            return Trial(seed, part, "refused", f"order {order}: {ran.stderr or ran.exception}", seconds)
        report = json.loads(ran.stdout)
        fault = next(faults(full, reduced, model.ports.terminals, report), "" if report["passive"] else "not passive")
    cost = report["over_lower_bound"] if report["errors"]["hinf"] > 1e-9 else None
    return Trial(
        seed, part, "wrong" if fault else "right", fault and f"order {order}: {fault}", seconds, cost or np.nan
    )
