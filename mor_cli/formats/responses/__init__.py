"""Files that hold a response, in frequency or in time, in place of matrices."""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.responses import frequency_table as frequency_table
    from mor_cli.formats.responses import raw as raw
    from mor_cli.formats.responses import step_table as step_table
    from mor_cli.formats.responses import touchstone as touchstone
    from mor_cli.formats.responses import twin_builder as twin_builder
    from mor_cli.formats.responses import universal as universal
else:
    __getattr__ = importer_of(__name__)
