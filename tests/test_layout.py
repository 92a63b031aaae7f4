"""The package's rooms: which may import which, what a plain run loads, and that a kind of model stands alone."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mor_cli

PACKAGE = Path(mor_cli.__file__).parent
SAMPLES = Path(__file__).parents[1] / "sample_models"
# Each imports only from those before it.
ROOMS = "tolerances runtime linalg models options reports response judge reducers formats exports pipeline api commands"


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def test_there_are_at_most_thirteen_packages():
    packages = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert packages == set(ROOMS.split()) - {"tolerances"} and len(packages) <= 13


def test_imports_run_one_way():
    """So the judge knows nothing of how a result was made."""
    height = {name: level for level, name in enumerate(ROOMS.split())}
    for path in PACKAGE.glob("*/**/*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        for top, *rest in (name.split(".") for name in imports_of(path)):
            if top == "mor_cli" and rest[0] != "__version__":
                assert height[rest[0]] <= height[own], f"{path} imports {rest[0]}"
            assert top not in ("click", "rich") or own in ("commands", "reports"), f"{path} imports {top}"


@pytest.mark.parametrize("kind", ["periodic", "families"])
def test_only_its_own_folder_and_tests_import_a_kind(kind):
    """The support table names it in a string, which is resolved when such a model comes."""
    for path in (*PACKAGE.rglob("*.py"), *Path(__file__).parent.rglob("*.py")):
        if kind not in path.parent.parts[-2:]:
            assert not [name for name in imports_of(path) if name.startswith(f"mor_cli.reducers.{kind}")], path


def test_the_other_kinds_work_without_periodic_models_and_families():
    shutil.copytree(
        PACKAGE, "mor_cli", ignore=lambda folder, _: ["periodic", "families"] if folder.endswith("reducers") else []
    )
    program = f"""
import mor_cli
assert mor_cli.__file__.startswith({str(Path.cwd())!r})
for name, second_order in ("building.mat", 0), ("building.mat", 1), ("filter.s2p", 0), ("zth.csv", 0):
    model = mor_cli.load({str(SAMPLES / "generated_")!r} + name)
    assert mor_cli.check(model, mor_cli.reduce(model, 8, second_order=second_order).model, max_rel_error=2).passed
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def test_the_tests_do_not_import_the_benchmarks():
    for path in Path(__file__).parent.rglob("*.py"):
        assert not [name for name in imports_of(path) if name.startswith("benchmarks")], path


def test_a_plain_reduction_imports_little():
    program = f"""
import sys
from mor_cli.__main__ import run
sys.argv = ["mor", "reduce", {str(SAMPLES / "generated_building.mat")!r}, "--order", "8"]
try:
    run()
finally:
    print(*sys.modules, file=sys.stderr)
"""
    imported = set(subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr.split())
    assert "mor_cli.reports.terminal" in imported
    assert len([name for name in imported if name.startswith("mor_cli")]) <= 130
    assert not imported & {"h5py", "matplotlib", "matio", "pandas", "scipy.optimize", "scipy.signal", "distributed"}
