"""Files for simulators. `Export` and `ExportJob` are public, for plugins; the rest is internal."""

from mor_cli.exports.plugin import Export, ExportJob

__all__ = ["Export", "ExportJob"]
