"""A file imports only the readers that it needs."""

import subprocess
import sys

import pytest

import mor_cli
from mor_cli import formats
from tests.generators import stable_model

# Parsing runs in this process here, so that what it imports shows.
_READ_AND_WRITE = """
import sys
from pathlib import Path
from mor_cli.formats import files, registry
from mor_cli.formats.assembly.model import variables_from_model
from mor_cli.options.reading import Reading

files.isolated = registry.isolated = lambda parse, size: parse()
path = Path(sys.argv[1])
registry.format_to_write(path).write(path, variables_from_model(files.read_model(path, Reading())))
print(*(name for name in sys.modules if name.startswith("mor_cli.formats")))
"""


@pytest.mark.parametrize("extension", ["mat", "npz", "h5"])
def test_plain_matrices_need_few_modules(extension):
    mor_cli.save(stable_model(0), f"model.{extension}")
    command = [sys.executable, "-c", _READ_AND_WRITE, f"model.{extension}"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "mor_cli.formats.assembly.model" in modules
    assert len(modules) <= 24, sorted(modules)


def test_a_package_has_no_attributes_but_its_modules():
    assert formats.nastran.op4.__name__ == "mor_cli.formats.nastran.op4"
    assert not hasattr(formats, "no_such_reader")
