"""Decks of finite-element codes that include other files."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mor_cli.formats.text import decoded
from mor_cli.runtime.errors import InputError

_MOST_FILES = 200


class Includes(NamedTuple):
    """How a format includes a file: the pattern of its card, and the file's name in a match."""

    card: re.Pattern[str]
    name_in: Callable[[re.Match[str]], str]

    def text(self, path: Path) -> str:
        """The deck, with each included file written out."""
        return self._expanded(path, [], ())

    def files(self, path: Path) -> list[Path]:
        """The deck and all that it includes, as far as they can be read."""
        opened: list[Path] = []
        with suppress(InputError, OSError, ValueError):
            self._expanded(path, opened, ())
        return opened

    def _expanded(self, path: Path, opened: list[Path], callers: tuple[Path, ...]) -> str:
        """The text of a file, with each INCLUDE card replaced by the file that it names."""
        if path.resolve() in callers or len(opened) > _MOST_FILES:
            raise InputError(f"{path.name} includes itself, or there are over {_MOST_FILES} INCLUDE cards; mend them")
        opened.append(path)

        def included(found: re.Match[str]) -> str:
            """The text of the file that a card names, which lies beside the first file or beside this one."""
            name = self.name_in(found).replace("\\", "/")
            for folder in (opened[0].parent, path.parent):
                if (folder / name).is_file():
                    return f"\n{self._expanded(folder / name, opened, (*callers, path.resolve()))}\n"
            raise InputError(
                f"there is no file {name[:200]}, which an INCLUDE card of {path.name} names; put it there, or delete "
                "the card"
            )

        return self.card.sub(included, decoded(path.read_bytes()))
