"""Writing files so that a failure leaves the earlier ones as they were."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from mor_cli.runtime.errors import InputError
from mor_cli.runtime.seals import NAMED_BY_THE_USER, Origin, Standing, seal_inside, seal_outside, standing_of
from mor_cli.runtime.signals import cleanup_on_signal, uninterrupted

# A chain of symbolic links is followed this far, so that a loop of them ends.
_MOST_LINKS = 16
# These always get a seal, which tells the readers that the file means what it says.
_ARRAY_FILES = (".mat", ".npz", ".h5", ".hdf5")
_OTHER_NAME = "give the output another name (-o, or the OUT of convert)"
_WHY_NOT_REPLACED = {
    Standing.UNSEALED: "nothing shows that mor wrote it",
    Standing.NAMED: "you gave it that name",
    Standing.CHANGED: "it was changed after mor wrote it",
    Standing.OTHER_ORIGIN: "mor wrote it from another input",
}


class Outputs:
    """The files that one job will write.

    Creating it tests each destination, so do that before the computation. `write` fills a temporary file beside
    the destination, and all are renamed into place together when the `with` block ends without an error.

    The `unnamed` destinations are those that the user did not name. Each replaces only a file that mor sealed for the
    same `origin`. They get such a seal, and so do those that are `also_sealed`.
    """

    def __init__(
        self,
        destinations: Iterable[Path],
        inputs: Iterable[Path] = (),
        origin: Origin = "",
        unnamed: Iterable[Path] = (),
        also_sealed: Iterable[Path] = (),
    ) -> None:
        self._origin = origin
        self._unnamed = list(unnamed)
        self._sealed = {*self._unnamed, *also_sealed}
        self._staged: dict[Path, Path] = {}
        self._sealed_outside: list[Path] = []
        self._signals = ExitStack()
        self._inputs = list(inputs)
        self._taken: set[Path] = set()
        self._take(destinations)

    def add_unnamed(self, destinations: list[Path]) -> None:
        """Further destinations, whose names the work has decided."""
        self._unnamed += destinations
        self._sealed.update(destinations)
        self._take(destinations)

    def _take(self, destinations: Iterable[Path]) -> None:
        for path in destinations:
            with _explained(path):
                if path.resolve() in self._taken and not is_stream(path):
                    raise InputError(f"{path} is named for two outputs; give each its own file")
                self._taken.add(path.resolve())
                _check_destination(path, self._inputs)
        self._require_own_files()

    def __enter__(self) -> Self:
        self._signals.enter_context(cleanup_on_signal())
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._signals:
            try:
                if failure is None:
                    self._put_in_place()
            finally:
                with uninterrupted():
                    for temporary in self._staged.values():
                        temporary.unlink(missing_ok=True)

    def write(self, path: Path, writer: Callable[[Path], object]) -> None:
        """Have `writer` fill the temporary file that will become `path`, and seal that file if it is to be sealed."""
        with _explained(path):
            with uninterrupted():
                temporary = self._staged[path] = _temporary_for(path)
            writer(temporary)
            if is_stream(path):
                return
            if path in self._sealed:
                if not seal_inside(temporary, path, self._origin):
                    self._sealed_outside.append(path)
            elif path.suffix.lower() in _ARRAY_FILES:
                seal_inside(temporary, path, NAMED_BY_THE_USER)
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())

    def write_text(self, path: Path, text: str) -> None:
        self.write(path, lambda temporary: temporary.write_text(text, encoding="utf-8", errors="replace", newline=""))

    def staged(self, path: Path) -> Path:
        """Where the contents for `path` wait until the block ends."""
        return self._staged[path]

    def _require_own_files(self) -> None:
        for path in self._unnamed:
            require_replaceable(path, self._origin)

    def _put_in_place(self) -> None:
        # Another job may have taken a name while this one computed.
        self._require_own_files()
        # Streams come first, since they can fail or wait for a reader.
        streams = [path for path in self._staged if is_stream(path)]
        files = [path for path in self._staged if path not in streams]
        for path in streams:
            with _explained(path):
                _send(self._staged[path], path)
        with uninterrupted():
            for path in files:
                with _explained(path):
                    self._staged[path].replace(path.resolve())
                    if path in self._sealed_outside:
                        seal_outside(path, self._origin)


def require_replaceable(path: Path, origin: Origin, way_out: str = _OTHER_NAME) -> None:
    """Raise InputError if the file at a destination that the user did not name may be the user's own."""
    with _explained(path):
        reason = _WHY_NOT_REPLACED.get(standing_of(path, origin))
    if reason:
        raise InputError(f"{path} exists and is not replaced, since {reason}; {way_out}, or move or delete that file")


def _check_destination(path: Path, inputs: list[Path]) -> None:
    """Raise InputError or OSError if the path is one of the inputs, or cannot be written."""
    if path.exists():
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, and is never replaced; choose another name for the output")
        if is_stream(path):
            return
        if not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; give the name of a file")
        if not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; choose another name, or change its permissions")
    if not path.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist; create it first")
    tempfile.TemporaryFile(prefix=".mor-", dir=path.resolve().parent).close()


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


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe, a device or a descriptor of this process. These are written to, never replaced."""
    return _descriptor(path) is not None or path.is_fifo() or path.is_char_device()


def _send(temporary: Path, path: Path) -> None:
    number = _descriptor(path)
    with suppress(BrokenPipeError), temporary.open("rb") as contents:
        opened = os.open(path, os.O_WRONLY | os.O_APPEND) if number is None else os.dup(number)
        with os.fdopen(opened, "wb") as stream:
            shutil.copyfileobj(contents, stream)


def _temporary_for(path: Path) -> Path:
    """A new hidden file beside the destination. It has the same extension, since some writers go by that."""
    folder = None if is_stream(path) else path.resolve().parent
    with tempfile.NamedTemporaryFile(prefix=".mor-", suffix=path.suffix, dir=folder) as private:
        temporary = Path(private.name)
    # That file was for its owner alone. A result gets what the umask and the folder give, or what it had before.
    temporary.touch(exist_ok=False)
    if folder and path.exists():
        shutil.copymode(path, temporary)
    return temporary


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise InputError(
            f"cannot write {path}: {problem.strerror or problem}; free some space or choose another place"
        ) from None
