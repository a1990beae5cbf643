"""A QGIS profile for tests, and a run of pytest inside the real QGIS window under Xvfb."""

import json
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DESKTOP_TESTS = ROOT / "tests" / "ui" / "desktop"

# The news feed and the checks for updates are off: tests stay off the network.
_SETTINGS = r"""
[PythonPlugins]
processing=true
{plugin}=true
MetaSearch=false
db_manager=false
grassprovider=false
otbprovider=false
sagaprovider=false
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[qgis]
checkVersion=false
[app]
plugin_installer\checkOnStart=false
projections\promptWhenMultipleTransformsExist=false
[plugin-manager]
automatically-check-for-updates=false
"""


def make_profile(home, plugin="sarstrata"):
    """A clean profile under `home` with `plugin` enabled. Returns its plugins folder."""
    profile = home / "profiles" / "default"
    (profile / "QGIS").mkdir(parents=True)
    (profile / "QGIS" / "QGIS3.ini").write_text(_SETTINGS.format(plugin=plugin))
    (profile / "python" / "plugins").mkdir(parents=True)
    return profile / "python" / "plugins"


def qgis_environment(**more):
    """With nothing that would let QGIS find the checkout by another way than its profile."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    # Embedded Python finds its library through the first python3 on PATH.
    environment["PATH"] = f"/usr/bin:{environment['PATH']}"
    return {**environment, **{key: str(value) for key, value in more.items()}}


def run_in_desktop(home, tests, **variables):
    """The reports of `tests` by name, as lists of (outcome, text), and QGIS's own process."""
    (make_profile(home) / "sarstrata").symlink_to(ROOT)
    plan = {"tests": tests, "libraries": sysconfig.get_path("purelib"), "home": str(home)}
    qgis = shutil.which("qgis.bin") or "qgis"
    done = subprocess.run(
        [
            *("xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x900x24"),
            *(qgis, "--nologo", "--noversioncheck", "--lang", "en_US", "--profiles-path", home),
            *("--code", DESKTOP_TESTS / "start.py"),
        ],
        env=qgis_environment(QT_QPA_PLATFORM="xcb", DESKTOP_PLAN=json.dumps(plan), **variables),
        capture_output=True,
        text=True,
        check=False,
    )
    reports = {}
    for line in (home / "reports.jsonl").read_text().splitlines():
        name, *report = json.loads(line)
        reports.setdefault(name, []).append(report)
    return reports, done
