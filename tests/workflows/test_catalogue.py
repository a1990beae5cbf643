"""What holds for every algorithm."""

import json
from pathlib import Path

import pytest

from sarstrata.algorithms.workflows.catalogue import all_specs, find_spec
from sarstrata.algorithms.workflows.libraries import import_workflow
from sarstrata.algorithms.workflows.reference import reference_page

ROOT = Path(__file__).resolve().parents[2]
RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text())


@pytest.mark.parametrize("spec", all_specs(), ids=lambda spec: spec.id)
def test_it_has_a_workflow_and_help_for_every_option(spec):
    assert callable(import_workflow(spec))
    assert len(spec.tags) >= 2
    assert not spec.help[0].startswith(spec.options_class.__name__)  # a dataclass's own docstring
    assert not {result.key for result in spec.results} & {option.key for option in spec.options}
    for option in spec.options:
        assert option.help.strip().endswith((".", ")")), option.key
        assert not (option.required and option.advanced), option.key


@pytest.mark.parametrize("name", RELEASED)
def test_released_programs_and_models_keep_working(name):
    """Keys and choices may be added to this record, but never changed or removed."""
    spec = find_spec(name)
    options = {option.key: option for option in spec.options}
    for key, (kind, *choices) in RELEASED[name]["options"].items():
        assert options[key].kind.value == kind
        assert [value for value, _ in options[key].choices][: len(choices)] == choices
    assert {key for key in options if options[key].required} <= set(RELEASED[name]["required"])
    assert {result.key for result in spec.results} >= set(RELEASED[name]["results"])


def test_the_reference_page_is_current():
    page = (ROOT / "docs" / "algorithms.md").read_text(encoding="utf-8")
    assert page == reference_page(), "run scripts/reference"
