"""Keeping names from files and paths as plain text wherever they are shown."""

import unicodedata

# Controls, direction overrides and other format characters, surrogates, unassigned code points, line breaks.
_UNPRINTABLE = ("Cc", "Cf", "Cs", "Cn", "Zl", "Zp")


def plain(text: str) -> str:
    """`text` with everything that a terminal would act on, or that XML cannot hold, spelled as an escape."""
    return "".join(ascii(mark)[1:-1] if unicodedata.category(mark) in _UNPRINTABLE else mark for mark in text)


def spreadsheet_cell(value: object) -> object:
    """Text that a spreadsheet would evaluate gets the apostrophe that marks it as text."""
    if not isinstance(value, str):
        return value
    text = plain(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
