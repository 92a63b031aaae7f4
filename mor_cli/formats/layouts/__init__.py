"""Post-layout netlists: SPICE, DSPF and SPEF. Only the plain R and C are understood, and all other text is kept."""

import time
from pathlib import Path

from mor_cli.formats.files import model_files, sha256
from mor_cli.formats.layouts.spef import read_spef, write_spef
from mor_cli.formats.layouts.spice_reader import read_spice
from mor_cli.formats.layouts.spice_writer import write_spice
from mor_cli.formats.notes import collected
from mor_cli.formats.registry import SPEF, format_to_read
from mor_cli.formats.text import PARSING_FACTOR, decoded
from mor_cli.models.base import Source, with_labels
from mor_cli.models.layout import Layout
from mor_cli.models.network import Network
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.resources import require_memory


def read_layout(path: Path) -> Layout:
    start = time.perf_counter()
    try:
        is_spef = format_to_read(path) is SPEF
        require_memory(2 * PARSING_FACTOR * path.stat().st_size, "its text", "reduce its blocks apart", InputError)
        with collected() as remarks:
            text = decoded(path.read_bytes())
            layout = read_spef(text) if is_spef else read_spice(text, path)
        files = model_files(path)
        source = Source(
            str(path),
            layout.notation,
            sha256(files),
            notes=tuple(remarks.notes),
            seconds=time.perf_counter() - start,
            options=tuple(Reading().recorded().items()),
            files=tuple(map(str, files)),
        )
    except OSError as problem:
        raise InputError(f"cannot read {path}: {problem.strerror or problem}; check its permissions") from None
    except InputError as refusal:
        raise InputError(f"cannot read {path}: {refusal}") from None
    return with_labels(layout, source=source)


def rewritten(layout: Layout, network: Network, remark: str) -> Layout:
    """The layout with another network, which has the numbers of its own, as it is read back from the written text."""
    if layout.notation == SPEF.name:
        return read_spef(write_spef(layout, network))
    with collected():
        return read_spice(write_spice(layout, network, remark), None)
