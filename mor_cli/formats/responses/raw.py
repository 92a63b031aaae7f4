"""The AC analysis in a raw file of ngspice or LTspice, as text or binary."""

import re
from pathlib import Path

import numpy as np

from mor_cli.formats.notes import leave_out, note
from mor_cli.formats.responses.notations import require_good_samples
from mor_cli.formats.signatures import RAW_DATA_MARK
from mor_cli.formats.text import decoded, numbers_in
from mor_cli.formats.tree import Tree
from mor_cli.runtime.errors import InputError

_AC_PLOT = re.compile(rb"Plotname:[^\n]*\bAC Analysis|Plotname: AC")


def read_raw(path: Path) -> Tree:
    """The response in a raw file's AC plot, with each vector as an output.

    A plot is a header, and at each point a complex number for each variable. The first variable is the frequency.
    """
    data = path.read_bytes()
    start = plot.start() if (plot := _AC_PLOT.search(data)) else 0
    if not (mark := RAW_DATA_MARK.search(data, start)):
        raise InputError("it has no values; run the simulation again")
    header = decoded(data[start : mark.end()])
    body = data[mark.end() :]
    fields = {name.lower(): value.lower() for name, value in re.findall(r"(?m)^([\w. ]+): *(.*)", header)}
    names = re.findall(r"(?m)^\s+\d+\s+(\S+)", header.partition("\nVariables:")[2])
    if "complex" not in fields.get("flags", "") or "".join(names[:1]).lower() != "frequency" or not names[1:]:
        raise InputError("it holds no AC analysis; run .ac, and save its vectors")
    if "stepped" in fields["flags"] or len(_AC_PLOT.findall(data)) > 1:
        raise InputError("it holds several AC runs, as of a .step; simulate and save one")
    points = int(fields["no. points"])
    width = len(names)
    if "qspice" in header.lower() or path.suffix == ".qraw":
        raise InputError("it is QSPICE's, whose layout is not read; export the traces as text")
    if header.rstrip().endswith("Binary:"):
        table = np.frombuffer(body, "<c16", min(points * width, len(body) // 16))
    else:
        text = re.sub(r"(?m)^ *\d+\s+(?=\S+,)", "", decoded(body).partition("Title:")[0])
        table = numbers_in(text.replace(",", " "), path.name)[: 2 * points * width].view(complex)
    if table.size != points * width or not points:
        raise InputError(f"it ends before its {points} points; copy it again, or let the simulation finish")
    table = table.reshape(width, points).T if "fastaccess" in fields["flags"] else table.reshape(points, width)
    require_good_samples(table[:, 0].real, table[:, 1:], range(1, points + 1))
    if data.count(b"Plotname:") > 1:
        leave_out("all analyses but the AC one")
    note("each vector is an output, and the input is 1 where the netlist's AC sources have their stated sizes")
    return {"omega": 2 * np.pi * table[:, 0].real, "response": table[:, 1:, None].copy(), "OutputName": names[1:]}
