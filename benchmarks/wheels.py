"""Whether mor installs with no compiler on every platform where NumPy, SciPy and h5py do.

python -m benchmarks.wheels
"""

import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

from packaging.requirements import Requirement

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
_GLIBC = ("2014", "_2_17", "_2_24", "_2_26", "_2_27", "_2_28")
# By sys_platform and platform_machine, the tags of the wheels that fit.
PLATFORMS = {
    ("linux", "x86_64"): [f"manylinux{version}_x86_64" for version in _GLIBC],
    ("linux", "aarch64"): [f"manylinux{version}_aarch64" for version in _GLIBC],
    ("darwin", "x86_64"): ["macosx_15_0_x86_64"],
    ("darwin", "arm64"): ["macosx_15_0_arm64"],
    ("win32", "AMD64"): ["win_amd64"],
    ("win32", "ARM64"): ["win_arm64"],
}


def missing_wheel(python, platform, requirements):
    """pip's complaint, or None. pip judges markers by the machine that it runs on, so they are judged here."""
    environment = {"python_version": python, "sys_platform": platform[0], "platform_machine": platform[1]}
    wanted = [
        f"{each.name}{each.specifier}" for each in requirements if not each.marker or each.marker.evaluate(environment)
    ]
    tags = [f"--platform={tag}" for tag in PLATFORMS[platform]]
    with tempfile.TemporaryDirectory() as folder:
        options = ["-q", "--only-binary=:all:", f"--python-version={python}", *tags, "-d", folder]
        ran = subprocess.run(
            [sys.executable, "-m", "pip", "download", *options, *wanted], capture_output=True, text=True
        )
    return [line for line in ran.stderr.splitlines() if line.startswith("ERROR")][-1] if ran.returncode else None


def verdict(case):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    requirements = list(map(Requirement, project["dependencies"]))
    if not (complaint := missing_wheel(*case, requirements)):
        return "ok"
    foundation = [each for each in requirements if each.name in ("numpy", "scipy", "h5py")]
    return "skipped: NumPy, SciPy or h5py has no wheel" if missing_wheel(*case, foundation) else f"FAILED: {complaint}"


if __name__ == "__main__":
    cases, failures = list(product(PYTHONS, PLATFORMS)), 0
    with ThreadPoolExecutor(2) as pool:
        for (python, platform), found in zip(cases, pool.map(verdict, cases)):
            print(python, *platform, found, flush=True)
            failures += found.startswith("FAILED")
    sys.exit(bool(failures))
