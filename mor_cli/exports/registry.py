"""Finding the export for a file's name."""

from importlib import import_module
from pathlib import Path

from mor_cli.exports.plugin import Export
from mor_cli.formats.registry import NETLIST
from mor_cli.runtime.errors import InputError

ENTRY_POINT_GROUP = "mor_cli.exports"
# Each module has an EXPORT, and is imported only when it is needed.
_MODULES = dict.fromkeys(NETLIST.extensions, "spice") | {
    ".fmu": "fmu",
    ".c": "c_code",
    ".mo": "modelica",
    ".pch": "dmig",
}
# For messages, which name only the two commonest of SPICE's.
EXTENSIONS = (".cir", ".sp", *(extension for extension, module in _MODULES.items() if module != "spice"))


def export_for(path: Path) -> Export | None:
    extension = path.suffix.lower()
    if extension == ".hsp":
        return import_module("mor_cli.exports.spice").FOR_HSPICE
    if extension in _MODULES:
        return import_module(f"mor_cli.exports.{_MODULES[extension]}").EXPORT
    if extension in (".mat", ".npz", ".h5"):
        return None
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin = entry.load()
            if not isinstance(plugin, Export):
                raise TypeError("it is not a mor_cli.exports.Export")
        except Exception as problem:
            if extension == f".{entry.name}":
                raise InputError(
                    f"the export plugin {entry.value} cannot be loaded ({problem}); repair or uninstall it"
                ) from None
        else:
            if extension in plugin.extensions:
                return plugin
    return None
