"""The other tools, for tests that skip without them."""

import shutil

import pytest

from tests.trials.exports import tools

needs_compiler = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def ngspice(circuit, analysis, probes):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    return tools.ngspice(".", circuit, analysis, probes)
