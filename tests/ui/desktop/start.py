"""QGIS runs this at start-up: pytest on the planned tests, and then an ordinary exit."""

import faulthandler
import json
import os
import sys
from pathlib import Path

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import QThreadPool, QTimer
from qgis.utils import iface

PLAN = json.loads(os.environ["DESKTOP_PLAN"])
HOME = Path(PLAN["home"])
LONGEST_TEST_SECONDS = 900  # an unexpected modal dialog would wait for ever


class Reporter:
    """Writes as it goes, so that a crash loses only the tests that had not run."""

    def pytest_runtest_setup(self):
        faulthandler.dump_traceback_later(LONGEST_TEST_SECONDS, exit=True, file=2)

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            name = report.nodeid.partition("[")[0].rpartition("/")[2]
            with (HOME / "reports.jsonl").open("a") as file:
                print(json.dumps([name, report.outcome, report.longreprtext]), file=file)


def end_idle_threads():
    """QGIS 3.40 can crash in a handler of its own when a pooled thread ends during the exit."""
    QThreadPool.globalInstance().waitForDone()
    if hasattr(QgsApplication.taskManager(), "threadPool"):
        QgsApplication.taskManager().threadPool().waitForDone()


def run_tests():
    try:
        sys.path.append(PLAN["libraries"])
        import pytest

        folder = Path(PLAN["tests"][0]).parent
        options = ["-q", "--capture=sys", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
        options += [f"--confcutdir={folder}", f"--basetemp={HOME / 'tmp'}"]
        pytest.main([*options, *PLAN["tests"]], [Reporter()])
    finally:
        sys.stdout.flush()
        QgsProject.instance().setDirty(False)
        end_idle_threads()
        iface.actionExit().trigger()


faulthandler.enable(2)
os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
(HOME / "reports.jsonl").touch()
QTimer.singleShot(0, run_tests)
