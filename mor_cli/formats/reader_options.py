"""Which of the options that say how to read a file reach which reader. Any other is refused."""

from pathlib import Path

from mor_cli import formats
from mor_cli.formats import Format
from mor_cli.formats.answers import (
    FREQUENCY_ANSWERS,
    IN_ORDER,
    MATRIX_ANSWERS,
    NOTATIONS,
    SIMULATORS,
    SOLVER_ANSWERS,
    TIME_ANSWERS,
    WEDGE_ANSWERS,
    refuse_answers,
)
from mor_cli.formats.registry import (
    ANSYS_FULL,
    CALCULIX,
    DMIG,
    HDF5,
    MATRIX_FILES,
    MATRIX_MARKET,
    NETLIST,
    RESPONSE_TABLE,
    TAR,
    TIME_TABLE,
    ZIP,
)
from mor_cli.formats.tree import Tree
from mor_cli.models.ports import SIGNAL
from mor_cli.options.reading import Reading, parameter_ranges, parameter_values
from mor_cli.runtime.errors import InputError


def read_variables(path: Path, file_format: Format, reading: Reading) -> Tree:
    """The variables of a file, by the format's own reader with those options that it takes."""
    _require_effect(file_format, reading)
    answers = reading.read_as
    port_kind = None if reading.port_kind == SIGNAL else reading.port_kind
    if file_format is NETLIST:
        at = parameter_values(reading.at)
        ranges = parameter_ranges(reading.param)
        return formats.spice.netlist.read_netlist(path, reading.subckt, reading.ports, port_kind, at, answers, ranges)
    if file_format is CALCULIX:
        return formats.calculix.matrix_storage.read_calculix(path, answers)
    if file_format is ANSYS_FULL:
        return formats.ansys.read_full(path, answers)
    if file_format is DMIG:
        return formats.nastran.dmig.read_bulk_data(path, answers)
    if file_format is TIME_TABLE:
        return formats.responses.step_table.read_transient(path, answers, reading.step_size)
    if file_format is RESPONSE_TABLE or set(answers) & set(NOTATIONS):
        return formats.responses.frequency_table.read_table(path, answers, port_kind)
    refuse_answers(answers, FREQUENCY_ANSWERS, "it is no table of a response")
    if reading.column_major:
        return formats.hdf5.read_hdf5(path, by_columns=True)
    return file_format.read(path)


def _require_effect(file_format: Format, reading: Reading) -> None:
    """Refuse any reading option that would have no effect on a file of this format."""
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
        refuse_answers(words, SIMULATORS, "it is no netlist")
    if file_format is not CALCULIX:
        refuse_answers(words, WEDGE_ANSWERS, "it is no export of CalculiX")
    if file_format is not DMIG:
        refuse_answers(words, ["matrices"], "it is no Nastran deck")
    if file_format not in (CALCULIX, ANSYS_FULL, MATRIX_FILES, MATRIX_MARKET, TAR, ZIP):
        refuse_answers(words, SOLVER_ANSWERS, "it is no export of CalculiX or ANSYS")
