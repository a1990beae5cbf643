"""Where a run reports to."""

from __future__ import annotations

import logging

_LOG = logging.getLogger("sarstrata")


class Feedback:
    """Reports to Python's logging. Subclass it to show progress or to cancel."""

    def info(self, message: str) -> None:
        _LOG.info("%s", message)

    def warning(self, message: str) -> None:
        _LOG.warning("%s", message)

    def progress(self, fraction: float, label: str) -> None:
        """`fraction` of the whole run is done, and `label` is under way."""

    def cancelled(self) -> bool:
        return False
