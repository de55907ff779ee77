"""A file means the same however it was saved or typed."""

import codecs

import pytest
import yaml
from frontend_support import CART, cart, edited, meaning, values

from pfsgd_compile.frontend import read_problem, yaml_input

COMMENTED = "# Masse à déplacer – 5 °C\n" + CART


@pytest.fixture(autouse=True, params=["default", "without libyaml"])
def parser(request, monkeypatch):
    if request.param != "default":
        monkeypatch.setattr(yaml_input, "_LOADER", yaml.BaseLoader)


@pytest.mark.parametrize(
    "data",
    [
        *(COMMENTED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        codecs.BOM_UTF16_BE + COMMENTED.encode("utf-16-be"),
        *(CART.replace("\n", ending).encode() for ending in ("\r\n", "\r", " \t\n\t\n")),
        CART.replace(" ", "\u00a0").encode(),
        CART.replace(": ", ":\t").encode(),
        CART.replace("-", "\u2212").replace("*", "\u200b*").encode(),
        f"%YAML 1.1\n---\n{CART}...\n---\n".encode(),
        CART.rstrip().encode() + b"\x1a",
    ],
    ids=range(13),
)
def test_saved_another_way(data, tmp_path):
    (tmp_path / "cart.yaml").write_bytes(data)
    assert meaning(read_problem(tmp_path / "cart.yaml")) == meaning(cart())


@pytest.mark.parametrize(
    "changes",
    [
        ("0.1", "1e-1", "20", "020", "1.5", "'1.5'", "v: 0", "v: !!float 0"),
        ("dt + sigma", "dt\n    + sigma"),
        ("force/mass*dt + sigma*dW", ">-\n    force/mass*dt  # drift\n    + sigma*dW"),
        ("force/mass*dt + sigma*dW", '"force/mass*dt \\\n    + sigma*dW"'),
        ("{min: -1, max: 1}", "{<<: [{min: -1, max: 5}, {min: 0}], max: 1}"),
        ("{min: -1, max: 1}", "\n    min: - 1\n    max: &one 1\n    initial: ~"),
        ("1.5", "&heavy 1.5", "0.1", "&low 0.1", "v: 0", "v: &rest 0"),
        ("[W]", "\n- W"),
        ("[W]", "{W: null}"),
        ("[W]", "W"),
        ("v*dt", "[[v, max(x, 1)],  # rows\n [- 1, 2]\n  ][0, 0]*dt"),
    ],
)
def test_typed_another_way(changes):
    assert meaning(cart(*changes)) == meaning(cart())


def test_an_alias_is_its_anchors_value():
    assert meaning(cart("1.5", "&m 1.5", "0.1", "*m")) == meaning(cart("0.1", "1.5"))


def test_a_list_of_expressions_needs_no_quotes():
    vector = ("v: 0", "v: [normal(0, 1), 0]", "v*dt", "v[0]*dt", "v^2", "0")
    problem = cart(*vector, "force/mass*dt + sigma*dW", "[v[1]*dt, atan2(x, 1)*dW]")
    assert [state.distribution for state in problem.states] == ["normal", "normal", "fixed"]
    assert values(problem, problem.drift, **{"v[0]": 2, "v[1]": 3}).tolist() == [2, 3, 0]


def test_text_that_looks_like_an_expression_stays_as_it_is():
    text = "Sources:\n- [1] and [2]\nrange: [a[0], b] wide\nsign: - yes"
    indented = "".join(f"  {line}\n" for line in text.split("\n"))
    assert cart("time:", f"description: |\n{indented}time:").description == text


def test_an_accent_typed_apart_is_the_same_name():
    problem = cart("mass:", "é:", "/mass", "/e\u0301")
    assert problem.parameters[0].name == "é"


def test_a_mapping_from_a_yaml_library_means_the_same():
    text = edited("0.1", "1e-1")
    assert meaning(read_problem(yaml.safe_load(text))) == meaning(cart())
