"""Nastran's matrix files."""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.nastran import dmig as dmig
    from mor_cli.formats.nastran import op4 as op4
else:
    __getattr__ = importer_of(__name__)
