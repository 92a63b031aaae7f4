"""The marks by which the first bytes of a file, its `head`, show its format. No test here imports a reader."""

import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path

from mor_cli import formats

# A signature stands within so many bytes.
HEAD_SIZE = 4096
GZIP = b"\x1f\x8b"
JULIA = (b"HDF5-based Julia Data Format", b"Julia data file")
TWIN_BUILDER_NAMES = "Input_PortNames.txt"
# A matrix of an OUTPUT4 text file starts with its columns, rows, form and type, its name, and the width of its fields.
OP4_TEXT_HEADER = re.compile(r"([ \d-]{32}|[ \d-]{48})([A-Za-z].{0,7}?) *(?:1P,\d+[ED](\d+)\.\d+.*)?$")
# The line of a SPICE raw file after which its values start, in one byte for each letter or in UTF-16.
RAW_DATA_MARK = re.compile(rb"(?:Binary|Values):\r?\n|(?:B\0i\0n\0a\0r\0y\0|V\0a\0l\0u\0e\0s\0):\0(?:\r\0)?\n\0")
_TOUCHSTONE_OPTIONS = re.compile(r"(?i)#(?:\s|[kmg]?hz\b|[syzgh]\b|ri\b|ma\b|db\b|r\s*+[\d.][\d.e+-]*+|[\d.])*+$")


def head_of(path: Path, size: int = HEAD_SIZE) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def unpacked_head(head: bytes) -> bytes:
    """The head of what a gzip file holds. Any other head stays as it is."""
    if head.startswith(GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(head, HEAD_SIZE)
    return head


def is_mat_73(head: bytes) -> bool:
    return head.startswith(b"MATLAB 7.3") or head[124:128] == b"\x00\x02IM"


def is_mat_5(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def is_mat_4(head: bytes) -> bool:
    """Version 4 has no signature: it starts with the type code, size and name length of its first matrix."""
    for order, machine in (("<", 0), (">", 1000)):
        if len(head) > 20:
            code, rows, columns, imaginary, length = struct.unpack(order + "5i", head[:20])
            plausible = min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length < 256
            if 0 <= code - machine <= 52 and plausible and head[20:21].isalpha():
                return True
    return False


def is_hdf5(head: bytes) -> bool:
    """The signature of HDF5 may follow a block of the user's own."""
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048))


def is_hdf5_by_columns(path: Path) -> bool:
    """Whether the file is HDF5 from Julia or Octave, which store a matrix by columns."""
    head = head_of(path, 2**16)
    return is_hdf5(head) and (head.startswith(JULIA) or b"OCTAVE_NEW_FORMAT" in head)


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_saved_sparse(head: bytes) -> bool:
    """Whether the archive starts with a member that scipy.sparse.save_npz writes first."""
    return head.startswith(b"PK") and head[30:].startswith((b"indices.npy", b"row.npy", b"offsets.npy", b"coords.npy"))


def is_tar(head: bytes) -> bool:
    return unpacked_head(head)[257:262] == b"ustar"


def is_octave_text(head: bytes) -> bool:
    text = _text(head)
    has_variable = re.search(r"(?m)^\s*[#%] *name:.*\s+[#%] *type:", text)
    return text.lstrip().startswith("# Created by Octave") or bool(has_variable)


def has_matrix_market_banner(text: str) -> bool:
    return bool(re.match(r"(?i)\s*%%?matrixmarket", text))


def is_matrix_market(head: bytes) -> bool:
    return has_matrix_market_banner(_text(unpacked_head(head)))


def is_openfast(head: bytes) -> bool:
    return "Linearized model:" in _text(head)[:400]


def is_ansys_full(head: bytes) -> bool:
    """ANSYS's standard header is a record of 100 whole numbers. The first is 4 in a .full file."""
    return head[:12] == b"d\0\0\0\0\0\0\x80\4\0\0\0"


def is_spice_raw(head: bytes) -> bool:
    """Only the header of a raw file is sure to be text."""
    header = head[: mark.end()] if (mark := RAW_DATA_MARK.search(head)) else head
    return bool(re.match(r"Title:.*\n(?:.*\n){1,3}Plotname:", _text(header)))


def op4_layout(head: bytes) -> tuple[str, int] | None:
    """The byte order and the size of a word in a binary OUTPUT4 file, whose first record has six words."""
    for order, length in (("<", int.from_bytes(head[:4], "little")), (">", int.from_bytes(head[:4], "big"))):
        if length in (24, 48) and head[:4] == head[4 + length : 8 + length]:
            return order, length // 6
    return None


def is_op4(head: bytes) -> bool:
    if op4_layout(head):
        return True
    return bool(OP4_TEXT_HEADER.match(_text(head).partition("\n")[0])) and b"1P," in head[:100]


def is_dmig(head: bytes) -> bool:
    return bool(re.search(r"(?im)^(DMIG|SPOINT)[ *,\t]", _text(head)))


def is_abaqus_substructure(head: bytes) -> bool:
    return bool(re.search(r"(?im)^\*USER ELEMENT.*LINEAR", _text(head)))


def is_touchstone(head: bytes) -> bool:
    """The first line of a Touchstone file, comments aside, states its version or its options."""
    lines = (line.partition("!")[0].strip() for line in _text(head).split("\n"))
    first = next(filter(None, lines), "")
    if first.lower().startswith("[version]"):
        return True
    return bool(re.search("(?i)hz", first) and _TOUCHSTONE_OPTIONS.match(first[:80]))


def has_touchstone_name(path: Path) -> bool:
    return bool(re.fullmatch(r"\.([syzgh]\d+p|snp|ts)", path.suffix.lower()))


def is_universal_file(head: bytes) -> bool:
    return bool(re.match(rb"\s*? {4}-1 *\r?\n *\d{2,4}b?\s", head))


def is_twin_builder(path: Path) -> bool:
    """Whether the path is a folder of Twin Builder's step responses, or the file of names in one."""
    folder = path.parent if path.name == TWIN_BUILDER_NAMES else path
    return (folder / TWIN_BUILDER_NAMES).is_file()


def _text(head: bytes) -> str:
    return formats.text.decoded(head)


def is_spef(head: bytes) -> bool:
    """Comments may stand above the header, and UTF-16 has a zero byte beside each letter."""
    return bool(re.search(rb'(?m)^[^\w*]*\*SPEF\s+"', head.replace(b"\0", b"")))
