"""The provider's page in the Processing options."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting

from ..algorithms.engine.settings import Settings
from ..ui.resources import tr

THREADS = "SARSTRATA_THREADS"
MEMORY = "SARSTRATA_MEMORY_MB"
INTERPRETER = "SARSTRATA_PYTHON"
SCHEDULER = "SARSTRATA_SCHEDULER"


def register(group: str, icon: Any) -> None:
    ProcessingConfig.settingIcons[group] = icon
    for name, label, default, kind in (
        (THREADS, tr("Threads (0: every core)"), 0, Setting.INT),
        (MEMORY, tr("Memory budget for blocks, MB (0: 1024)"), 0, Setting.INT),
        (INTERPRETER, tr("Python interpreter (empty: that of QGIS)"), "", Setting.FILE),
        (SCHEDULER, tr("Dask scheduler address (empty: this machine)"), "", Setting.STRING),
    ):
        setting = Setting(group, name, label, default, valuetype=kind)
        ProcessingConfig.addSetting(setting)
        setting.read()


def unregister() -> None:
    for name in (THREADS, MEMORY, INTERPRETER, SCHEDULER):
        if name in ProcessingConfig.settings:
            ProcessingConfig.removeSetting(name)


def run_settings() -> Settings:
    """What is left empty in the options comes from the environment variable of the same name."""
    chosen: dict[str, Any] = {
        "threads": int(ProcessingConfig.getSetting(THREADS) or 0),
        "memory_mb": int(ProcessingConfig.getSetting(MEMORY) or 0),
        "scheduler": str(ProcessingConfig.getSetting(SCHEDULER) or "").strip(),
    }
    return replace(Settings(), **{name: value for name, value in chosen.items() if value})


def interpreter() -> str:
    return str(ProcessingConfig.getSetting(INTERPRETER) or "").strip()
