"""The toolbox algorithms as Python calls, without QGIS."""

from __future__ import annotations

from typing import Any

from .algorithms.engine.feedback import Feedback
from .algorithms.engine.job import Job
from .algorithms.engine.settings import Settings
from .algorithms.errors import Cancelled, UserError
from .algorithms.workflows.catalogue import all_specs
from .algorithms.workflows.execute import execute

__all__ = ["Cancelled", "Feedback", "Settings", "UserError", "algorithms", "run"]


def run(
    algorithm: str,
    *,
    settings: Settings | None = None,
    feedback: Feedback | None = None,
    **parameters: Any,
) -> dict[str, Any]:
    """Run an algorithm in this process and return its outputs and results by key.

    Parameters have their toolbox keys, in either case. Bad input raises `UserError`.
    Inside QGIS call ``processing.run`` instead, which keeps numba out of the application.
    """
    return execute(Job(algorithm, parameters, settings or Settings()), feedback or Feedback())


def algorithms() -> dict[str, str]:
    """The toolbox name of each algorithm id."""
    return {spec.id: spec.title for spec in all_specs()}
