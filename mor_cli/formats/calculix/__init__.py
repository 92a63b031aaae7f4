"""What CalculiX writes for SOLVER=MATRIXSTORAGE, read together with the deck that made it."""

from mor_cli.formats.calculix.matrix_storage import CALCULIX, calculix_files, read_calculix

__all__ = ["CALCULIX", "calculix_files", "read_calculix"]
