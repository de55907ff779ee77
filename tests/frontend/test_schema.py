"""The JSON Schema for editors agrees with the compiler."""

import json
from importlib import resources

import jsonschema
import pytest
import yaml
from frontend_support import GALLERY, edited, mistakes

from pfsgd_compile.frontend import outline
from pfsgd_runtime.settings import METHODS

SCHEMA = json.loads((resources.files("pfsgd_compile") / "problem.schema.json").read_text("utf-8"))
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)


def test_it_has_the_compilers_keys():
    VALIDATOR.check_schema(SCHEMA)
    sections = SCHEMA["properties"]
    assert tuple(sections) == outline.SECTIONS
    assert SCHEMA["required"] == list(outline.REQUIRED)
    assert {name: tuple(sections[name]["properties"]) for name in outline.FIELDS} == outline.FIELDS
    assert tuple(SCHEMA["$defs"]["control"]["properties"]) == outline.CONTROL_FIELDS
    assert sections["solver"]["properties"]["method"]["enum"] == [*METHODS, None]
    assert sections["time"]["properties"]["integrator"]["enum"] == [*outline.INTEGRATORS, None]


@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_it_accepts_the_gallery(path):
    assert list(VALIDATOR.iter_errors(yaml.safe_load(path.read_text(encoding="utf-8")))) == []


@pytest.mark.parametrize(
    "changes",
    [
        ("cost:", "costs:"),
        (", steps: 20", ""),
        ("20", "2.5"),
        ("max:", "maximum:"),
        ("dx:", "x:"),
        ("[W]", "[W, 2W]"),
        ("sigma:", "pi:"),
        ("normal(x, 0.2)", "x"),
        ("normal(x, 0.2)", "{every: 2}"),
    ],
)
def test_both_refuse(changes):
    assert VALIDATOR.is_valid(yaml.safe_load(edited()))
    assert not VALIDATOR.is_valid(yaml.safe_load(edited(*changes)))
    assert mistakes(edited(*changes))
