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

from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.signals import cleanup_on_signal

_LINUX_PROCESSOR = "aarch64" if sys.platform == "linux" and os.uname().machine == "aarch64" else "x86_64"
# By FMI's name for a platform: the extension, and Zig's targets. A Mac library holds both of its processors.
_PLATFORMS = {
    "linux64": (".so", [f"{_LINUX_PROCESSOR}-linux-gnu.2.17"]),
    "win64": (".dll", ["x86_64-windows-gnu"]),
    "darwin64": (".dylib", ["x86_64-macos", "aarch64-macos"]),
}
_OWN_PLATFORM = {"win32": "win64", "darwin": "darwin64"}.get(sys.platform, "linux64")
_WAYS_OUT = (
    "install a C compiler or name one in CC, or `pip install ziglang` for Windows, macOS and Linux at once. "
    "For a tool that compiles the FMU itself, add --source-only"
)
# It needs the headers and the linker, as the FMU's source does.
_TRIAL = "#include <stdlib.h>\nvoid *trial(void) { return malloc(1); }\n"
_BARE_NAMES = ("-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DWITHOUT_FMI_HEADERS=")
# In seconds. Zig compiles its own C library on first use, which can take minutes.
_LONGEST_BUILD = 600
# Each library in a universal binary starts at a multiple of 2 to this power, the largest page size of a Mac.
_MAC_ALIGNMENT = 14


def require_compiler() -> None:
    """Raises ReductionError unless a library can be built for this machine."""
    _binary(_TRIAL, "trial", _OWN_PLATFORM)


def binaries(source: str, name: str, warnings: list[str]) -> dict[str, bytes]:
    """The shared libraries by their paths in the FMU. It raises ReductionError if there is none for this machine."""
    built = {}
    for platform in dict.fromkeys([_OWN_PLATFORM, *_commands()]):
        try:
            built[f"binaries/{platform}/{name}{_PLATFORMS[platform][0]}"] = _binary(source, name, platform)
        except ReductionError:
            if platform == _OWN_PLATFORM:
                raise
            warnings.append(f"the FMU runs on {_OWN_PLATFORM}, but its binary for {platform} could not be built")
    return built


def _binary(source: str, name: str, platform: str) -> bytes:
    if not (commands := _commands().get(platform)):
        raise ReductionError(f"an FMU needs a binary, and no C compiler was found; {_WAYS_OUT}")
    try:
        libraries = [_compiled(command, source, name, _PLATFORMS[platform][0]) for command in commands]
    except (OSError, subprocess.SubprocessError) as failure:
        detail = (str(getattr(failure, "stderr", None) or "").strip() or str(failure)).splitlines()[-1][:200]
        raise ReductionError(f"an FMU needs a binary, and the C compiler failed ({detail}); {_WAYS_OUT}") from None
    return _universal(libraries) if len(libraries) > 1 else libraries[0]


def _commands() -> dict[str, list[list[str]]]:
    """By platform, the compiler's command for each processor. Only Zig builds for other platforms than this one."""
    if find_spec("ziglang"):
        zig = [sys.executable, "-m", "ziglang", "cc", "-s", "-target"]
        return {platform: [[*zig, target] for target in targets] for platform, (_, targets) in _PLATFORMS.items()}
    choices = (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"])
    compiler = next((each for each in choices if each and shutil.which(each[0])), None)
    return {_OWN_PLATFORM: [compiler]} if compiler else {}


def _compiled(command: list[str], source: str, name: str, extension: str) -> bytes:
    """The shared library that a compiler builds from the source, in a temporary folder."""
    with cleanup_on_signal(), TemporaryDirectory() as folder:
        Path(folder, f"{name}.c").write_text(source, encoding="utf-8")
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", *_BARE_NAMES, "-o", name + extension, f"{name}.c"]
        subprocess.run(
            [*command, *flags],
            cwd=folder,
            env=os.environ | {"TMPDIR": folder},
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
    table = struct.pack(">2I", 0xCAFEBABE, len(libraries))
    body = b""
    for library in libraries:
        table += struct.pack(
            ">5I", *struct.unpack("<2I", library[4:12]), page + len(body), len(library), _MAC_ALIGNMENT
        )
        body += library + bytes(-len(library) % page)
    return table.ljust(page, b"\0") + body
