"""Building an FMU's shared libraries with whichever compiler is at hand."""

import os
import shlex
import shutil
import struct
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

# By FMI's name for a platform: the extension, and Zig's targets. A Mac library holds both of its processors.
_PLATFORMS = {
    "linux64": (
        ".so",
        [
            "aarch64-linux-gnu.2.17"
            if sys.platform == "linux" and os.uname().machine == "aarch64"
            else "x86_64-linux-gnu.2.17"
        ],
    ),
    "win64": (".dll", ["x86_64-windows-gnu"]),
    "darwin64": (".dylib", ["x86_64-macos", "aarch64-macos"]),
}
_ADVICE = (
    "install a C compiler, or `pip install 'mor-cli[fmu]'` for Windows, macOS and Linux at once, and write it again"
)
_BARE_NAMES = ("-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DWITHOUT_FMI_HEADERS=")
_LONGEST_BUILD, _MAC_ALIGNMENT = 600, 14


def binaries(source: str, name: str, warnings: list[str]) -> dict[str, bytes]:
    """By their paths in the FMU. What could not be built is a warning, since the source is of use without it."""
    built = {}
    for platform, commands in _commands().items():
        extension = _PLATFORMS[platform][0]
        try:
            libraries = [_compiled(command, source, name, extension) for command in commands]
            built[f"binaries/{platform}/{name}{extension}"] = _universal(libraries) if libraries[1:] else libraries[0]
        except (OSError, subprocess.SubprocessError) as failure:
            detail = (getattr(failure, "stderr", "") or str(failure)).strip().splitlines()[-1][:200]
            warnings.append(f"the FMU's binary for {platform} could not be built ({detail})")
    if not built:
        warnings.append(f"the FMU holds its C source but no binary; {_ADVICE}")
    return built


def _commands() -> dict[str, list[list[str]]]:
    if find_spec("ziglang"):
        zig = [sys.executable, "-m", "ziglang", "cc", "-s", "-target"]
        return {platform: [[*zig, target] for target in targets] for platform, (_, targets) in _PLATFORMS.items()}
    choices = (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"])
    compiler = next((each for each in choices if each and shutil.which(each[0])), None)
    return {{"win32": "win64", "darwin": "darwin64"}.get(sys.platform, "linux64"): [compiler]} if compiler else {}


def _compiled(command: list[str], source: str, name: str, extension: str) -> bytes:
    with TemporaryDirectory() as folder:
        Path(folder, f"{name}.c").write_text(source, encoding="utf-8")
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", *_BARE_NAMES, "-o", name + extension, f"{name}.c"]
        subprocess.run(
            [*command, *flags],
            cwd=folder,
            check=True,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_LONGEST_BUILD,
        )
        return Path(folder, name + extension).read_bytes()


def _universal(libraries: list[bytes]) -> bytes:
    """Apple's container for the same library on several processors: a table, and then each at a page boundary."""
    page = 1 << _MAC_ALIGNMENT
    table, body = struct.pack(">2I", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        table += struct.pack(
            ">5I", *struct.unpack("<2I", library[4:12]), page + len(body), len(library), _MAC_ALIGNMENT
        )
        body += library + bytes(-len(library) % page)
    return table.ljust(page, b"\0") + body
