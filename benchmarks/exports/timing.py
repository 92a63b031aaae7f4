"""The share of a whole `mor reduce` process that reading its export back takes: python -m benchmarks.exports.timing."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

SAMPLES = Path(__file__).parents[2] / "sample_models"
REQUESTS = (
    "generated_building.mat --order 18 -o out.mo",
    "generated_building.mat --order 18 -o out.fmu",
    "generated_mechanism.mat --order 40 -o out.c --step 1e-4 --precision single",
    "generated_line.cir --order 12 -o out.cir",
    "generated_ladder.mat --order 40 -o out.cir --port-kind impedance",
    "generated_building.mat --order 18 --second-order -o out.pch",
    f"generated_controller.mat --order 8 -o out.c --step 1e-3 --plant {SAMPLES}/generated_plant.mat",
)
RUNS = 5


def timed(request):
    model, *options = request.split()
    with TemporaryDirectory() as folder:
        start, command = time.perf_counter(), [sys.executable, "-m", "mor_cli", "reduce", SAMPLES / model, *options]
        ran = subprocess.run([*command, "--json"], capture_output=True, check=True, cwd=folder)
        return time.perf_counter() - start, json.loads(ran.stdout)["timings"]["read_back"]


if __name__ == "__main__":
    click.echo("| request | process, s | read-back, s | share |\n" + "| --- " * 4 + "|")
    for request in REQUESTS:
        whole, part = np.median([timed(request) for _ in range(RUNS)], axis=0)
        click.echo(
            f"| `{request.replace(f'{SAMPLES}/', '')}` | {whole:.2f} | {part:.3f} | {100 * part / whole:.0f} % |"
        )
