"""Reports compute nothing: a fresh process renders a finished result with the numerical packages blocked."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import mor_cli
from mor_cli.reports.html import summary

SAMPLES = Path(__file__).parents[2] / "sample_models"
PROGRAM = """
import contextlib, importlib.abc, io, json, pickle, sys
from pathlib import Path

allowed = {"reports", "options", "runtime", "tolerances"}
blocked = {"numpy", "scipy"}

class Block(importlib.abc.MetaPathFinder):
    def find_spec(self, name, path, target=None):
        top, *rest = name.split(".")
        if top in blocked or (top == "mor_cli" and rest and rest[0] not in allowed):
            raise ImportError(f"{name} is blocked")

sys.meta_path.insert(0, Block())
from mor_cli.reports.html import html_page
from mor_cli.reports import to_json
from mor_cli.reports.terminal import print_report

reports = {path.stem: json.loads(path.read_text()) for path in Path().glob("*.json")}
for name, report in reports.items():
    with contextlib.redirect_stdout(io.StringIO()) as text:
        print_report(report)
    Path(f"{name}.out").write_text(to_json(report) + text.getvalue() + html_page(report, b""), encoding="utf-8")

# matplotlib draws with NumPy.
blocked.remove("numpy")
from mor_cli.reports.plots.figure import pictures

for path in Path().glob("*.pickle"):
    picture = pictures(reports[path.stem], pickle.loads(path.read_bytes()), ["svg"])["svg"]
    path.with_suffix(".html").write_text(html_page(reports[path.stem], picture), encoding="utf-8")
"""


def test_a_fresh_process_renders_every_view_without_the_numerical_packages():
    def sample(name):
        return mor_cli.load(SAMPLES / f"generated_{name}")

    building = sample("building.mat")
    small = mor_cli.reduce(building, 6, band=(5, 30))
    drawn = {
        "fit": mor_cli.reduce(sample("filter.s2p"), 7),
        "record": mor_cli.reduce(sample("zth.csv"), 3),
        "family": mor_cli.reduce(mor_cli.load(SAMPLES.parent / "tests/release/1b79a7d/affine.mat"), 2),
        "simulation": mor_cli.simulate(building, small.model, duration=1),
    }
    results = drawn | {
        "reduction": small,
        "periodic": mor_cli.reduce(sample("periodic.npz"), 6),
        "check": mor_cli.check(building, small.model, max_rel_error=0.5),
        "comparison": mor_cli.analyze(building).compare(4),
        "info": mor_cli.analyze(building).info(),
    }
    for name, result in results.items():
        Path(f"{name}.json").write_text(json.dumps(result.report))
    for name, result in drawn.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(result.drawing()))

    ran = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    for name, result in results.items():
        rendered = Path(f"{name}.out").read_text(encoding="utf-8")
        assert json.JSONDecoder().raw_decode(rendered)[0] == result.report
        assert "\nModel " in rendered and summary(result.report) in rendered
    assert all(Path(f"{name}.html").stat().st_size > 30_000 for name in drawn)
