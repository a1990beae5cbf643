"""How much of the machine a run may use. None of this changes a result."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import UserError


def _from_environment(name: str, default: Any) -> Any:
    def read() -> Any:
        text = os.environ.get(name, "").strip()
        try:
            return type(default)(text) if text else default
        except ValueError as error:
            raise UserError(f"{name} is '{text}', but must be a number.") from error

    return field(default_factory=read)


@dataclass(frozen=True)
class Settings:
    threads: int = _from_environment("SARSTRATA_THREADS", 0)  # 0: every core
    memory_mb: float = _from_environment("SARSTRATA_MEMORY_MB", 1024.0)  # for blocks in progress
    scheduler: str = _from_environment("SARSTRATA_SCHEDULER", "")  # a Dask address
    resume_folder: str = _from_environment("SARSTRATA_RESUME_FOLDER", "")
    resume_after: float = 10.0  # seconds; a shorter run is cheaper to repeat than to save

    @property
    def thread_count(self) -> int:
        if self.threads > 0:
            return self.threads
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1

    @property
    def resume_path(self) -> Path:
        if self.resume_folder:
            return Path(self.resume_folder)
        cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        return Path(cache or Path.home() / ".cache") / "sarstrata" / "resume"
