"""How mor knows its own files again.

A seal is two short hashes: one of the input that the file was made from, and one of the file's other bytes. It stands
where the format's readers pass over it, so that it goes along when the file is copied. A format that has no such place,
such as CSV, has it in an extended attribute or, where the file system has none, in a hidden file beside it.
"""

import hashlib
import os
import re
import struct
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

# The input's path, or words for what has none, such as a sample.
Origin = Path | str
NAMED_BY_THE_USER = "named by the user"

_DIGITS = 16
_SEAL = re.compile(rb"mor-seal:([0-9a-f]{16}):([0-9a-f]{16})")
_UNFILLED = b"mor-seal:" + b"0" * _DIGITS + b":" + b"0" * _DIGITS
# A seal is looked for within so many bytes of the end. That leaves room for lines that a user has added.
_REACH = 2**16
_ATTRIBUTE = "user.mor.seal"

# A MAT file starts with 116 bytes of free text, of which readers look at the first words only.
_MAT_TEXT = 116
_MAT_FIRST_WORDS = len("MATLAB 5.0 MAT-file")
_START_OF_REPORT = b'{\n  "schema_version"'
_LAST_LINES = {
    **dict.fromkeys((".c", ".h"), b"/* %s */\n"),
    **dict.fromkeys((".cir", ".sp", ".spice", ".lib"), b"* %s\n"),
    **dict.fromkeys((".html", ".htm", ".vtu", ".pvd"), b"<!-- %s -->\n"),
    # HDF5 states where its data end, and its library reads no further.
    **dict.fromkeys((".h5", ".hdf5"), b"\n%s\n"),
    ".mo": b"// %s\n",
    ".pch": b"$ %s\n",
}
_TOUCHSTONE = re.compile(r"\.([syzgh]\d+p|snp|ts)")


class Standing(Enum):
    """What is found at a path."""

    # No file, or an empty one.
    FREE = auto()
    INTACT = auto()
    CHANGED = auto()
    OTHER_ORIGIN = auto()
    # mor wrote it under a name that the user gave, which makes it the user's.
    NAMED = auto()
    UNSEALED = auto()


def standing_of(path: Path, origin: Origin) -> Standing:
    """Whether mor wrote the file at this path from this origin, and whether it has been changed since."""
    if not path.is_file() or not path.stat().st_size:
        return Standing.FREE
    with path.open("rb") as file:
        place, seal = _search(file)
        if not (seal := seal or _SEAL.fullmatch(_kept_outside(path))):
            return Standing.UNSEALED
        if seal[1] == origin_hash(NAMED_BY_THE_USER, path.parent).encode():
            return Standing.NAMED
        if seal[1] != origin_hash(origin, path.parent).encode():
            return Standing.OTHER_ORIGIN
        return Standing.INTACT if seal[2] == _contents_hash(file, place) else Standing.CHANGED


def without_seal(netlist: str) -> str:
    """For a netlist whose comments are copied into another file, of which the seal would be false."""
    return re.sub(rf"(?m)^\* {_SEAL.pattern.decode()}\n", "", netlist)


def seal_inside(staged: Path, destination: Path, origin: Origin) -> bool:
    """Seal the file that is to become `destination`. Returns False if its format has no place for that."""
    with staged.open("rb+") as file:
        if not _make_room(file, destination.suffix.lower()):
            return False
        place, _ = _search(file, re.compile(_UNFILLED))
        assert place is not None
        seal = _seal(file, place, destination, origin)
        file.seek(place)
        file.write(seal)
    return True


def seal_outside(path: Path, origin: Origin) -> None:
    """Seal a file whose format has no place for that. The file must have its final name."""
    with path.open("rb") as file:
        seal = _seal(file, None, path, origin)
    try:
        os.setxattr(path, _ATTRIBUTE, seal)
    except (AttributeError, OSError):  # Python has no such attributes on Windows and macOS, nor has every file system
        _hidden_file(path).write_bytes(seal)


def _kept_outside(path: Path) -> bytes:
    with suppress(AttributeError, OSError):
        return os.getxattr(path, _ATTRIBUTE)
    with suppress(OSError):
        return _hidden_file(path).read_bytes()
    return b""


def _hidden_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.seal")


def _make_room(file: BinaryIO, extension: str) -> bool:
    """Put an unfilled seal where the format has a place for one, and return whether it has."""
    is_report = file.read(len(_START_OF_REPORT)) == _START_OF_REPORT
    if extension == ".mat":
        file.seek(_MAT_FIRST_WORDS)
        file.write((b", " + _UNFILLED).ljust(_MAT_TEXT - _MAT_FIRST_WORDS))
    elif extension in (".npz", ".fmu"):
        # A zip archive ends with the length of its comment, and then the comment.
        file.seek(-2, os.SEEK_END)
        file.write(struct.pack("<H", len(_UNFILLED)) + _UNFILLED)
    elif is_report:
        file.seek(-len("\n}\n"), os.SEEK_END)
        file.write(b',\n  "seal": "%s"\n}\n' % _UNFILLED)
    elif extension in _LAST_LINES or _TOUCHSTONE.fullmatch(extension):
        file.seek(0, os.SEEK_END)
        file.write(_LAST_LINES.get(extension, b"! %s\n") % _UNFILLED)
    else:
        return False
    return True


def _search(file: BinaryIO, pattern: re.Pattern[bytes] = _SEAL) -> tuple[int | None, re.Match[bytes] | None]:
    """The last seal in a MAT file's header, or near the end of any other file, and its position."""
    file.seek(0)
    start = 0
    text = file.read(_MAT_TEXT)
    if not text.startswith(b"MATLAB "):
        start = file.seek(max(0, file.seek(0, os.SEEK_END) - _REACH))
        text = file.read()
    found = list(pattern.finditer(text))
    return (start + found[-1].start(), found[-1]) if found else (None, None)


def _seal(file: BinaryIO, place: int | None, destination: Path, origin: Origin) -> bytes:
    return b"mor-seal:%s:%s" % (origin_hash(origin, destination.parent).encode(), _contents_hash(file, place))


def origin_hash(origin: Origin, folder: Path) -> str:
    """The hash of an input's path from the output's `folder`. So it may be edited, and both may move together."""
    if isinstance(origin, Path):
        origin = origin.resolve()
        with suppress(ValueError):  # on Windows, no way leads to another drive
            origin = Path(os.path.relpath(origin, folder.resolve()))
        origin = f"file {origin.as_posix()}"
    return hashlib.sha256(os.fsencode(origin)).hexdigest()[:_DIGITS]


def _contents_hash(file: BinaryIO, place: int | None) -> bytes:
    """The hash of all bytes but those of the seal at `place`."""
    digest = hashlib.sha256()
    file.seek(0)
    if place is not None:
        digest.update(file.read(place))
        file.seek(len(_UNFILLED), os.SEEK_CUR)
    while chunk := file.read(2**20):
        digest.update(chunk)
    return digest.hexdigest()[:_DIGITS].encode()
