"""Running ngspice."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest


def ngspice(circuit, analysis, probes):
    """The abscissa, and a column for each probe. Any warning fails."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    script = f".control\nset numdgt=15\n{analysis}\nwrdata out.txt {' '.join(probes)}\nquit\n.endc\n.end\n"
    Path("bench.cir").write_text(f"bench\n{circuit}\n{script}")
    ran = subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, text=True, timeout=120)
    assert not re.search("(?i)warning|error|singular", ran.stdout + ran.stderr), ran.stdout + ran.stderr
    table = np.loadtxt("out.txt")
    return table[:, 0], table[:, 1::3] + 1j * table[:, 2::3] if analysis.startswith("ac") else table[:, 1::2]
