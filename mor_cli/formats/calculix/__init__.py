"""What CalculiX writes for SOLVER=MATRIXSTORAGE, read together with the deck that made it."""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.calculix import matrix_storage as matrix_storage
else:
    __getattr__ = importer_of(__name__)
