"""`mor simulate --fields`: from the options to the states over time, and from those to their files."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mor_cli.formats.fields import write_array
from mor_cli.models.states import rows_of
from mor_cli.models.waveform import Waveform
from mor_cli.options.commands import Simulating
from mor_cli.pipeline.bases import read_basis
from mor_cli.response.simulation.fields import Field, field_of_model, states_over_time
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.errors import ReductionError
from mor_cli.runtime.journal import Journal

if TYPE_CHECKING:
    from mor_cli.formats.meshes import MeshRows


class Fields:
    """The field of the first model, or with a basis that of the last. Its files are read before the run."""

    def __init__(self, models: list[Any], options: Simulating, journal: Journal) -> None:
        assert options.fields is not None
        self._path, self._journal = Path(options.fields), journal
        self._basis = None if options.basis is None else read_basis(options.basis, models[-1])
        rows = rows_of(models[0])
        size, self._names = (len(self._basis.basis.V), self._basis.names) if self._basis else (rows.size, rows.names)
        self._mesh: MeshRows | None = None
        if options.mesh:
            from mor_cli.formats import meshes

            with journal.stage("load", f"reading {options.mesh}"):
                self._mesh = meshes.MeshRows(Path(options.mesh), size, self._names)
            journal.note(*self._mesh.notes)
        if len(models) > 1 and not self._basis:
            journal.note("the fields are those of the full model; --basis gives those of the reduced one")

    def compute(self, starts: list[tuple[Any, Waveform]]) -> None:
        """`starts` are the models in their initial states, each with its signal at the rows of the table."""
        with self._journal.stage("simulate", "simulating the field"):
            if self._basis:
                (model, signal), basis = starts[-1], self._basis.basis
                field = Field(signal.times, basis, states_over_time(model, basis.V.shape[1], signal), signal.values.T)
            else:
                field = field_of_model(*starts[0], self._journal)
        if not np.isfinite(field.coordinates).all():
            raise ReductionError("the model is unstable, and its states grow beyond all numbers; give --duration")
        self._field = replace(field, names=self._names)

    def write(self, outputs: Outputs) -> None:
        field = self._field
        if self._mesh:
            self._mesh.write(outputs, self._path, field.times, field)
        else:
            outputs.write(self._path, lambda file: write_array(file, field.times, field, field.size, field.names))
