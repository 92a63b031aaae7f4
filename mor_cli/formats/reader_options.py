"""Which of the options that say how to read a file reach which reader. Any other is refused."""

from pathlib import Path

from mor_cli.errors import InputError
from mor_cli.formats.answers import FREQUENCY_ANSWERS, TIME_ANSWERS, refuse_answers
from mor_cli.formats.ansys import ANSYS_FULL, read_full
from mor_cli.formats.calculix import CALCULIX, read_calculix
from mor_cli.formats.exchange.interpretations import MATRIX_ANSWERS
from mor_cli.formats.exchange.sets import (
    MATRIX_FILES,
    MATRIX_MARKET,
    TAR,
    ZIP,
)
from mor_cli.formats.hdf5.plain import HDF5, read_by_columns
from mor_cli.formats.nastran.dmig import DMIG, read_bulk_data
from mor_cli.formats.plugin import Format
from mor_cli.formats.reading import Reading, parameter_ranges, parameter_values
from mor_cli.formats.responses.frequency_table import RESPONSE_TABLE, read_table
from mor_cli.formats.responses.notations import NOTATIONS
from mor_cli.formats.responses.step_table import TIME_TABLE, read_transient
from mor_cli.formats.spice import NETLIST, read_netlist
from mor_cli.formats.spice.dialects import TITLES
from mor_cli.formats.sweeps import IN_ORDER
from mor_cli.formats.tree import Tree
from mor_cli.models.ports import SIGNAL


def read_variables(path: Path, file_format: Format, reading: Reading) -> Tree:
    """By the format's own reader, with those options that it takes."""
    _require_effect(file_format, reading)
    if file_format is NETLIST:
        kind = None if reading.port_kind == SIGNAL else reading.port_kind
        at, ranges = parameter_values(reading.at), parameter_ranges(reading.param)
        return read_netlist(path, reading.subckt, reading.ports, kind, at, reading.read_as, ranges)
    if file_format is CALCULIX:
        return read_calculix(path, reading.read_as)
    if file_format is ANSYS_FULL:
        return read_full(path, reading.read_as)
    if file_format is DMIG:
        return read_bulk_data(path, reading.read_as)
    if file_format is TIME_TABLE:
        return read_transient(path, reading.read_as, reading.step_size)
    if file_format is RESPONSE_TABLE or set(reading.read_as) & set(NOTATIONS):
        return read_table(path, reading.read_as, None if reading.port_kind == SIGNAL else reading.port_kind)
    refuse_answers(reading.read_as, FREQUENCY_ANSWERS, "it is no table of a response")
    return read_by_columns(path) if reading.column_major else file_format.read(path)


def _require_effect(file_format: Format, reading: Reading) -> None:
    if reading.column_major and file_format is not HDF5:
        raise InputError(
            f"--column-major is for plain HDF5 files, and a {file_format.name} file states its order; drop it"
        )
    if (reading.subckt or reading.ports) and file_format is not NETLIST:
        raise InputError("--subckt and --ports are for SPICE netlists; choose channels with --inputs and --outputs")
    if reading.dt and file_format is NETLIST:
        raise InputError("a circuit runs in continuous time; drop --dt")
    words = [answer.rpartition("=")[2] for answer in reading.read_as]
    refuse_answers(words, [IN_ORDER], "it is no folder with --sweep")
    if file_format is NETLIST:
        refuse_answers(words, [*MATRIX_ANSWERS, *FREQUENCY_ANSWERS, *TIME_ANSWERS], "it is a netlist")
    else:
        refuse_answers(words, TITLES, "it is no netlist")
    if file_format is not CALCULIX:
        refuse_answers(words, ("wedge", "no-wedge"), "it is no export of CalculiX")
    if file_format is not DMIG:
        refuse_answers(words, ["matrices"], "it is no Nastran deck")
    if file_format not in (CALCULIX, ANSYS_FULL, MATRIX_FILES, MATRIX_MARKET, TAR, ZIP):
        refuse_answers(words, ("transient", "separate"), "it is no export of CalculiX or ANSYS")
