"""The one step from named arrays to a model. Every format gains from each rule here.

A *role* is what a variable is to the model, such as A, damping or InputName. Every file passes through these modules:

    selection    finds the model in the file, and its variables by role
    workspace    tells the model's variables from the others that were saved with them
    roles        makes a matrix of each, with the help of `matrices`
    model        decides on the kind of model, and builds it with `sample_time` and `labels`
    finishing    applies the options that add ports or damping
    channels     keeps the inputs and outputs that are asked for

The other modules serve one kind of model or of file, and are imported on demand.
"""

from typing import TYPE_CHECKING

from mor_cli.formats import importer_of

if TYPE_CHECKING:
    from mor_cli.formats.assembly import delays as delays
    from mor_cli.formats.assembly import exported as exported
    from mor_cli.formats.assembly import families as families
    from mor_cli.formats.assembly import finite_elements as finite_elements
    from mor_cli.formats.assembly import frequency_responses as frequency_responses
    from mor_cli.formats.assembly import halves as halves
    from mor_cli.formats.assembly import layouts as layouts
    from mor_cli.formats.assembly import mesh_ports as mesh_ports
    from mor_cli.formats.assembly import periodic as periodic
    from mor_cli.formats.assembly import second_order as second_order
    from mor_cli.formats.assembly import suggestions as suggestions
    from mor_cli.formats.assembly import terminations as terminations
    from mor_cli.formats.assembly import time_responses as time_responses
    from mor_cli.formats.assembly import transfer_functions as transfer_functions
else:
    __getattr__ = importer_of(__name__)
