"""One matrix from a file's bytes, in whichever format it is, gzipped or not."""

import io
import zipfile
from pathlib import Path
from typing import IO, Any

from mor_cli.formats.exchange.abaqus import read_without_banner
from mor_cli.formats.exchange.delimited import read_delimited
from mor_cli.formats.exchange.harwell_boeing import is_harwell_boeing, read_harwell_boeing
from mor_cli.formats.exchange.interpretations import Interpretation, MatrixFile
from mor_cli.formats.exchange.matrix_market import read_matrix_market
from mor_cli.formats.npz import array_tree, read_array
from mor_cli.formats.signatures import GZIP, has_matrix_market_banner, unpacked_head
from mor_cli.formats.text import PARSING_FACTOR, decoded
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.resources import require_memory

TEXT_EXTENSIONS = ("csv", "tsv", "txt", "dat")
_EXPORT_ADVICE = {
    "op2": "it is a Nastran OUTPUT2 file; write the matrices with OUTPUT4, or as DMIG cards with EXTSEOUT",
    **dict.fromkeys(
        ("full", "sub", "emat", "rst", "mode"),
        "it is an ANSYS binary file; in Mechanical APDL, export K and M with HBMAT in ASCII, or with *SMAT and "
        "*EXPORT in MMF",
    ),
}


def extension(name: str) -> str:
    """A file's extension in lower case, without its dot and without a .gz after it."""
    return Path(name.lower().removesuffix(".gz")).suffix[1:]


def export_advice(name: str) -> str | None:
    """How to export matrices that can be read, if the name is that of a solver's own binary file."""
    return _EXPORT_ADVICE.get(extension(name))


def recognizes_matrix(head: bytes, name: str) -> bool:
    """Whether a file with these first bytes and this name holds one matrix."""
    head = unpacked_head(head)
    text = decoded(head)
    is_text = extension(name) in ("mtx", *TEXT_EXTENSIONS) and "\0" not in text and not text.lstrip().startswith("<")
    return head.startswith(b"\x93NUMPY") or has_matrix_market_banner(text) or is_harwell_boeing(text) or is_text


def read_limited(stream: IO[bytes] | io.BufferedIOBase, name: str) -> bytes:
    """All of a stream that may expand without limit."""
    chunks = []
    size = 0
    while chunk := stream.read(2**24):
        chunks.append(chunk)
        size += len(chunk)
        require_memory(PARSING_FACTOR * size, f"unpacking {name}", "store it as a sparse .mat or .npz", InputError)
    return b"".join(chunks)


def read_matrix(data: bytes, name: str) -> Any:
    """The matrix in a file's bytes, as a `MatrixFile`, a `NodalMatrix`, or the arrays of a sparse matrix."""
    return as_matrix_file(_parsed(data, name), name)


def as_matrix_file(value: Any, name: str) -> Any:
    """The value, marked as one that came from a file of its own if it is a plain matrix."""
    return (
        MatrixFile(name, [Interpretation(frozenset(), value)]) if hasattr(value, "ndim") and value.ndim <= 2 else value
    )


def _parsed(data: bytes, name: str) -> Any:
    """The contents of one matrix file, whose format is told by its first bytes or else by its extension."""
    if data.startswith(GZIP):
        import gzip

        with gzip.open(io.BytesIO(data)) as stream:
            data = read_limited(stream, name)
    if data.startswith(b"\x93NUMPY"):
        return read_array(io.BytesIO(data), name, len(data))
    if data.startswith(b"PK"):
        return array_tree(zipfile.ZipFile(io.BytesIO(data)))
    require_memory(PARSING_FACTOR * len(data), f"parsing {name}", "store it as a sparse .mat or .npz", InputError)
    text = decoded(data)
    if has_matrix_market_banner(text):
        return read_matrix_market(text, name)
    if is_harwell_boeing(text):
        matrix, loads = read_harwell_boeing(text, name)
        return MatrixFile(name, [Interpretation(frozenset(), matrix)], loads=loads)
    if extension(name) == "mtx":
        return read_without_banner(text, name)
    if extension(name) in TEXT_EXTENSIONS:
        return read_delimited(text, name)
    raise InputError(f"{name} is not a Matrix Market file: it does not start with %%MatrixMarket")
