"""Linear SPICE netlists. `netlist.py` shows the way through the other modules."""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.spice import cards as cards
    from mor_cli.formats.spice import netlist as netlist
else:
    __getattr__ = importer_of(__name__)
