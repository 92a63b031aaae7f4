"""Writing files so that a failure leaves the earlier ones as they were."""

import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from mor_cli.errors import InputError

_MOST_LINKS = 16


class Outputs:
    """The files that one job will write.

    Creating it tests each destination, so do that before the computation. `write` fills a temporary file beside
    the destination, and all are renamed into place together when the `with` block ends without an error.
    """

    def __init__(self, destinations: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
        self._staged: dict[Path, Path] = {}
        inputs, seen = list(inputs), set()
        for path in destinations:
            with _explained(path):
                if path.resolve() in seen and not _is_stream(path):
                    raise InputError(f"{path} is named for two outputs; give each its own file")
                seen.add(path.resolve())
                _check_destination(path, inputs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            for path, temporary in self._staged.items() if failure is None else ():
                with _explained(path):
                    _send(temporary, path) if _is_stream(path) else temporary.replace(path.resolve())
        finally:
            for temporary in self._staged.values():
                temporary.unlink(missing_ok=True)

    def write(self, path: Path, writer: Callable[[Path], object]) -> None:
        with _explained(path):
            temporary = self._staged[path] = _temporary_beside(path)
            writer(temporary)
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if path.exists() and not _is_stream(path):
                shutil.copymode(path, temporary)

    def write_text(self, path: Path, text: str) -> None:
        self.write(path, lambda temporary: temporary.write_text(text, encoding="utf-8", errors="replace", newline=""))

    def staged(self, path: Path) -> Path:
        """Where the contents for `path` wait until the block ends."""
        return self._staged[path]


def _check_destination(path: Path, inputs: list[Path]) -> None:
    if path.exists():
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and is never replaced; choose another name for the output")
        if _is_stream(path):
            return
        if not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; give the name of a file")
        if not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; choose another name, or change its permissions")
    if not path.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist; create it first")
    probe = _temporary_beside(path)
    probe.touch(exist_ok=False)
    probe.unlink()


def _descriptor(path: Path) -> int | None:
    """The number of this process's descriptor that the path names, through any links."""
    for _ in range(_MOST_LINKS):
        place = os.path.join(os.path.realpath(path.parent), path.name)  # noqa: PTH118
        if found := re.fullmatch(rf"/(?:dev|proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", place):
            return int(found[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _is_stream(path: Path) -> bool:
    """A stream is written to and never renamed over, whatever file stands behind it."""
    return _descriptor(path) is not None or path.is_fifo() or path.is_char_device()


def _send(temporary: Path, path: Path) -> None:
    number = _descriptor(path)
    with suppress(BrokenPipeError), temporary.open("rb") as contents:
        opened = os.open(path, os.O_WRONLY | os.O_APPEND) if number is None else os.dup(number)
        with os.fdopen(opened, "wb") as stream:
            shutil.copyfileobj(contents, stream)


def _temporary_beside(path: Path) -> Path:
    """Hidden, and with the same extension, since some writers go by it."""
    if _is_stream(path):
        import tempfile

        path = Path(tempfile.gettempdir(), f"stream{path.suffix}")
    return path.resolve().with_name(f".mor-{secrets.token_hex(6)}{path.suffix}")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise InputError(
            f"cannot write {path}: {problem.strerror or problem}; free some space or choose another place"
        ) from None
