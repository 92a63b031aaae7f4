"""The files and objects of MATLAB and Octave."""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.matlab import mat as mat
    from mor_cli.formats.matlab import objects as objects
    from mor_cli.formats.matlab import octave_hdf5 as octave_hdf5
    from mor_cli.formats.matlab import octave_text as octave_text
    from mor_cli.formats.matlab import version_73 as version_73
else:
    __getattr__ = importer_of(__name__)
