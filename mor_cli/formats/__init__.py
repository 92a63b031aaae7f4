"""File formats. A plugin turns a file into named arrays and back; one shared step makes a model of them.

A package adds a format by pointing an entry point in the group `mor_cli.formats` at a `Format`.
"""

from mor_cli.formats.plugin import Format

__all__ = ["Format"]
