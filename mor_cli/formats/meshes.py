"""A field on a mesh: which rows belong to which point, and the files that ParaView opens. meshio reads and writes."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
from scipy import sparse

from mor_cli.formats.calculix.input_deck import mesh_cards, read_deck
from mor_cli.formats.calculix.nodes import Nodes
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.errors import InputError

# The directions of each quantity. A temperature has one of three numbers, depending on the program.
_VECTORS = {"displacement": (1, 2, 3), "rotation": (4, 5, 6)}
_TEMPERATURES = (0, 11, 20)
# A deck's elements by the start of their type, and meshio's cells by the number of their nodes.
_CELLS = {
    r"D?C3D": {4: "tetra", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge", 20: "hexahedron20"},
    r"D?(S|CPS|CPE|CAX|C2D|M3D)": {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"},
}
_CORNERS_OF_A_WEDGE = 6
_LINE = re.compile(r"(?:B[23]|T[23]D)(\d)")


class MeshRows:
    """The points of a mesh, and for each quantity the sparse matrices that give its components from a field's rows.

    Rows that are named NODE:DIRECTION go to those nodes. A mesh that is no deck numbers its points from 1. Rows without
    names go point by point, with one value or with two or three displacements for each.
    """

    def __init__(self, path: Path, size: int, names: Sequence[str]) -> None:
        self.notes: list[str] = []
        is_deck = path.suffix.lower() == ".inp"
        try:
            self._mesh, numbers = _read_deck(path) if is_deck else _read_other(path)
        except OSError as problem:
            raise InputError(f"cannot read {path}: {problem.strerror or problem}; check the path") from None
        self._is_unknown: dict[str, Array] = {}
        if names and all(re.fullmatch(r"\d+:\d+", name) for name in names):
            self._components = self._by_name(path, numbers, Nodes(names, read_deck(path) if is_deck else None))
        else:
            self._components = self._in_order(path, numbers, size)

    def _by_name(self, path: Path, numbers: Array, nodes: Nodes) -> dict[str, list[sparse.csr_array]]:
        places = np.array([name.split(":") for name in nodes.names], int)
        foreign = np.setdiff1d(places[:, 0], numbers)
        if nodes.deck and any(cells.dim < 3 for cells in self._mesh.cells):
            foreign = foreign[foreign < numbers.max()]  # CalculiX adds nodes where it expands shells and beams
        if foreign.size:
            raise InputError(f"the model has the node {foreign[0]}, and {path} has not; give the mesh of this model")
        if not nodes.deck:
            self.notes.append(
                f"the points of {path.name} are taken to be the nodes 1, 2, …; any that has no row is held"
            )
        present = set(places[:, 1].tolist())
        quantities = _VECTORS | {"temperature": tuple(present.intersection(_TEMPERATURES))[:1]}
        components = {}
        for name, directions in quantities.items():
            if present.intersection(directions):
                found = [nodes.sensors(numbers.tolist(), each) for each in directions]
                components[name] = [matrix for matrix, _ in found]
                self._is_unknown[name] = np.transpose([is_unknown for _, is_unknown in found])
        if count := max((int(each.any(axis=1).sum()) for each in self._is_unknown.values()), default=0):
            self.notes.append(f"{count} nodes are tied to others and have no rows of their own, so their field is NaN")
        return components

    def _in_order(self, path: Path, numbers: Array, size: int) -> dict[str, list[sparse.csr_array]]:
        count, rest = divmod(size, len(numbers))
        if rest or count not in (1, 2, 3):
            raise InputError(
                f"the field has {size} rows, and {path} has {len(numbers)} points; give the mesh of this model, or "
                "name the rows NODE:DIRECTION in the model's DofName"
            )
        ranks = np.argsort(np.argsort(numbers))
        rows = [sparse.eye_array(size, format="csr")[count * ranks + k] for k in range(count)]
        if count == 1:
            return {"state": rows}
        self.notes.append(f"the rows have no names, so they are taken point by point, with {count} directions for each")
        return {"displacement": rows + [sparse.csr_array(rows[0].shape)] * (3 - count)}

    def _point_data(self, states: Array) -> dict[str, Array]:
        data = {}
        for name, matrices in self._components.items():
            values = np.column_stack([matrix @ states for matrix in matrices])
            values = np.where(self._is_unknown.get(name, False), np.nan, values)
            data[name] = values[:, 0] if len(matrices) == 1 else values
        return data

    def write(self, outputs: Outputs, path: Path, times: Array, states: Iterable[Array]) -> None:
        """One time after the other. Of two rows at one time, as a jump has, the later one is written."""
        is_last = np.append(np.diff(times) > 0, True)
        fields = (self._point_data(row) for row, is_written in zip(states, is_last) if is_written)
        write = self._write_xdmf if path.suffix.lower() == ".xdmf" else self._write_series
        write(outputs, path, times[is_last].tolist(), fields)

    def _write_xdmf(self, outputs: Outputs, path: Path, times: list[float], fields: Iterator[dict[str, Array]]) -> None:
        """The .xdmf file lists the times, and the .h5 file beside it holds the numbers."""
        numbers = path.with_suffix(".h5")
        outputs.add_unnamed([numbers])
        outputs.write(path, Path.touch)

        def write(file: Path) -> None:
            # meshio would open the .h5 file itself, in the current folder and under its final name.
            writer = meshio.xdmf.TimeSeriesWriter(outputs.staged(path))
            writer.h5_filename, writer.h5_file = numbers.name, h5py.File(file, "w")
            try:
                writer.write_points_cells(self._mesh.points, self._mesh.cells)
                for time, data in zip(times, fields):
                    writer.write_data(time, point_data=data)
            finally:
                writer.__exit__()

        outputs.write(numbers, write)

    def _write_series(
        self, outputs: Outputs, path: Path, times: list[float], fields: Iterator[dict[str, Array]]
    ) -> None:
        """A .vtu file holds one time. So each has its own, a .pvd file lists them, and `path` holds the peaks."""
        files = [path.with_stem(f"{path.stem}_{k:04}") for k in range(len(times))]
        outputs.add_unnamed([path.with_suffix(".pvd"), *files])
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        peaks: dict[str, Array] = {}
        for file, time, data in zip(files, times, fields):
            outputs.write(file, partial(self._write_vtu, data))
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=file.name)
            peaks = {name: _larger(peaks.get(name, values), values) for name, values in data.items()}
        outputs.write_text(path.with_suffix(".pvd"), ElementTree.tostring(root, encoding="unicode") + "\n")
        outputs.write(path, partial(self._write_vtu, peaks))

    def _write_vtu(self, data: dict[str, Array], file: Path) -> None:
        meshio.vtu.write(file, meshio.Mesh(self._mesh.points, self._mesh.cells, data), compression=None)


def _larger(first: Array, second: Array) -> Array:
    """At each point, the value or the vector of the larger size."""
    sizes = [np.square(each).reshape(len(each), -1).sum(axis=1) for each in (first, second)]
    return np.where(sizes[1] > sizes[0], second.T, first.T).T


def _in_space(points: Array) -> Array:
    return np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1])))


def _read_other(path: Path) -> tuple[meshio.Mesh, Array]:
    path.stat()
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            mesh = meshio.read(path)
    except (Exception, SystemExit):  # meshio exits where it cannot read
        raise InputError(f"cannot read {path} as a mesh; give a deck, or a file such as .msh, .vtu or .xdmf") from None
    return meshio.Mesh(_in_space(mesh.points), mesh.cells), np.arange(1, len(mesh.points) + 1)


def _read_deck(path: Path) -> tuple[meshio.Mesh, Array]:
    """The mesh, and the number of each of its nodes. meshio's own reader drops those, and knows few of the types."""
    points: dict[int, list[float]] = {}
    elements: list[tuple[str, Array]] = []
    try:
        for card in mesh_cards(path):
            if card.keyword == "NODE":
                points |= {
                    int(line[0]): [float(x.replace("D", "E") or 0) for x in (*line[1:], "", "", "")[:3]]
                    for line in card.lines
                }
            elif cell := _cell_of(card.parameters.get("TYPE", "")):
                name, count, shown = cell
                elements.append((name, np.array(card.words, int).reshape(-1, count + 1)[:, 1:][:, shown]))
    except ValueError as fault:
        raise InputError(f"cannot read the nodes and elements of {path} ({str(fault)[:60]}); check it") from None
    numbers = np.array(sorted(points), int)
    if not elements or not all(np.isin(nodes, numbers).all() for _, nodes in elements):
        raise InputError(f"{path} lacks nodes or elements; give the deck that holds or includes them all")
    cells = [(name, np.searchsorted(numbers, nodes)) for name, nodes in elements]
    return meshio.Mesh(np.array([points[number] for number in numbers.tolist()]), cells), numbers


def _cell_of(element: str) -> tuple[str, int, list[int]] | None:
    """meshio's name for a type of element, its number of nodes, and those that are drawn. None for a spring."""
    if line := _LINE.match(element):
        count = int(line[1]) + element.startswith("B")
        return "line", count, [0, count - 1]
    for start, cells in _CELLS.items():
        if (found := re.match(rf"{start}(?P<count>\d+)", element)) and (count := int(found["count"])) in cells:
            return cells[count], count, list(range(_CORNERS_OF_A_WEDGE if cells[count] == "wedge" else count))
    return None
