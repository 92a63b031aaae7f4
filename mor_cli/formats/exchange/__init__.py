"""Formats that hold one matrix in a file, and the sets of such files."""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.exchange import abaqus as abaqus
    from mor_cli.formats.exchange import one_matrix as one_matrix
    from mor_cli.formats.exchange import sets as sets
else:
    __getattr__ = importer_of(__name__)
