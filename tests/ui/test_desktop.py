"""The tests in `desktop` run inside one real QGIS window, where numba must never load.

Each has a test of the same name here, which carries its outcome. Select them with -k.
"""

import ast

import pytest
from support.desktop import DESKTOP_TESTS, run_in_desktop

NAMES = [
    f"{path.name}::{node.name}"
    for path in sorted(DESKTOP_TESTS.glob("test_*.py"))
    for node in ast.parse(path.read_text(encoding="utf-8")).body
    if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
]


@pytest.fixture(scope="module")
def session(request, scenes, tmp_path_factory):
    items = [item for item in request.session.items if item.name.startswith("test_in_qgis[")]
    names = [item.callspec.params["name"] for item in items] or NAMES[:1]
    tests = [f"{DESKTOP_TESTS}/{name}" for name in names]
    return run_in_desktop(tmp_path_factory.mktemp("desktop"), tests, DESKTOP_SCENES=scenes)


@pytest.mark.parametrize("name", NAMES)
def test_in_qgis(session, name):
    reports, qgis = session
    if name not in reports:
        pytest.fail(f"It never ran:\n{qgis.stdout[-3000:]}\n{qgis.stderr[-3000:]}", pytrace=False)
    for outcome, text in reports[name]:
        if outcome == "failed":
            pytest.fail(text, pytrace=False)
    if all(outcome == "skipped" for outcome, _ in reports[name]):
        pytest.skip(reports[name][0][1])


def test_qgis_exits_cleanly(session):
    _, qgis = session
    assert qgis.returncode == 0, qgis.stderr[-3000:]
