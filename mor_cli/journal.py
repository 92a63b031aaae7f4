"""What a job says while it runs: its stages, their times, and its warnings."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Journal:
    """Collects timings and warnings. A subclass that overrides `progress` can show them live."""

    def __init__(self) -> None:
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

    def progress(self, activity: str) -> None:
        """Called with a phrase whenever the work moves on."""

    def warn(self, *messages: str) -> None:
        self.warnings.extend(message for message in messages if message not in self.warnings)
