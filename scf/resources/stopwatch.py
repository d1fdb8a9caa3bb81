"""Naming and timing the stages of a calculation."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)


class Stopwatch:
    """Sums the wall time of each stage, and logs the current one as `record.stage` at DEBUG."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._start = time.perf_counter()

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        log.debug("%s", stage, extra={"stage": stage})
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - start
            log.debug("%s: done", stage, extra={"stage": None})

    def summary(self) -> dict[str, float]:
        """The seconds of each stage so far, the rest as `other`, and the `total`."""
        total = time.perf_counter() - self._start
        return {**self.seconds, "other": total - sum(self.seconds.values()), "total": total}
