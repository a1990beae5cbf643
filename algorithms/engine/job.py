"""A job: one run of one algorithm, as JSON. The same file serves QGIS and a cluster."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from ..errors import UserError
from .settings import Settings

VERSION = 1


@dataclass(frozen=True)
class Job:
    algorithm: str
    parameters: dict[str, Any]  # by toolbox key, such as INPUT
    settings: Settings = field(default_factory=Settings)

    def to_json(self) -> str:
        return json.dumps({"version": VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str | bytes) -> Job:
        try:
            stored = json.loads(text)
            if stored.get("version", VERSION) > VERSION:
                raise UserError("The job was written by a newer SAR Strata. Update the plugin.")
            settings = Settings(**stored.get("settings", {}))
            return cls(stored["algorithm"], dict(stored["parameters"]), settings)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise UserError(
                f"This is not a job ({error}). A job is a JSON object with "
                '"algorithm" and "parameters".'
            ) from error
