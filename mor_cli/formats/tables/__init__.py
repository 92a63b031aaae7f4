"""Tables of numbers in text, with their headings, units and times."""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.tables import headings as headings
else:
    __getattr__ = importer_of(__name__)
