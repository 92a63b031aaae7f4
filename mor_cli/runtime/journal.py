"""What a job says while it runs: its stages, their times, and its warnings."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Journal:
    """Collects timings and warnings. `progress` is called with a phrase whenever the work moves on."""

    def __init__(self, progress: Callable[[str], None] | None = None) -> None:
        self.progress = progress or (lambda activity: None)
        self.timings: dict[str, float] = {}
        self.warnings: list[str] = []

    @contextmanager
    def stage(self, name: str, activity: str) -> Iterator[None]:
        self.progress(activity)
        start = time.perf_counter()
        try:
            yield
        finally:
            self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - start

    def warn(self, *messages: str) -> None:
        self.warnings.extend(message for message in messages if message not in self.warnings)


class Notice(str):
    """A progress phrase that announces a long wait, and is to be shown at once."""
