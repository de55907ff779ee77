"""Run the examples in the manual.

A page's fenced blocks run in order, in one scratch folder that holds a copy of problems/:

    ```python               runs, in one namespace for the page
    ```sh                   each line is a pfsgd command, which may end in `> file` or `# exits 2`
    ```console              `$ pfsgd ...`, then its output: words must match and numbers need not,
                            and a line `...` stands for any lines
    ```yaml title="a.yaml"  is saved under that name
    ```sh not-run           is left alone, as is any other language
"""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest
from markdown_it import MarkdownIt
from typer.testing import CliRunner

import pfsgd_compile
import pfsgd_runtime
from pfsgd_compile.cli.app import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def tokens_of(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "pfsgd", f"mark the block `not-run`, or use only pfsgd: {line}"
    target = None
    if arguments[-2:-1] == [">"]:
        *arguments, _, target = arguments
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    expected = re.search(r"# exits (\d+)", line)
    assert result.exit_code == (int(expected[1]) if expected else 0), f"{line}\n{result.output}"
    if target:
        Path(target).write_bytes(result.stdout_bytes)
    return result.output


def words(text):
    without_numbers = re.sub(r"\d+(\.\d+)?(e[-+]?\d+)?", " ", text)
    return "".join(f"{word} " for word in re.findall(r"[^\W\d]+", without_numbers))


def is_shown_as(output, shown):
    pattern = ".*".join(re.escape(words(part)) for part in re.split(r"(?m)^\.\.\.$", shown))
    said = re.sub(r"(?m)^(Compiling the runtime|\w+: \d+%).*", "", output)  # these come and go
    return re.fullmatch(pattern, words(said)) is not None


def run_block(info, text, namespace, place):
    language, *marks = info.split() or [""]
    if "not-run" in marks:
        return
    if title := re.search(r'title="(.+?)"', info):
        Path(title[1]).write_text(text, encoding="utf-8")
    elif language == "python":
        exec(compile(text, place, "exec"), namespace)
    elif language == "sh":
        for line in text.replace("\\\n", " ").splitlines():
            if shlex.split(line, comments=True):
                run_command(line)
    elif language == "console":
        for exchange in re.split(r"(?m)^\$ ", text)[1:]:
            line, _, shown = exchange.partition("\n")
            output = run_command(line)
            assert is_shown_as(output, shown), f"{place}: `{line}` now prints\n{output}"


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {"__name__": "__main__"}
    for token in tokens_of(page):
        if token.type == "fence":
            run_block(token.info, token.content, namespace, f"{page.name}:{token.map[0] + 1}")


def test_output_that_has_changed_is_noticed():
    output = "cost 1.5e-3\nconverged\nWrote a.py\n"
    assert is_shown_as(output, "cost 2\n...\nWrote a.py\n")
    assert not is_shown_as(output, "cost 2\nWrote a.py\n")
    assert not is_shown_as(output, "price 2\n...\n")


def test_the_python_page_has_every_public_name():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    code = " ".join(re.findall("`([^`]+)`", re.sub("(?s)```.*?```", "", text)))
    names = {*pfsgd_compile.__all__, *pfsgd_runtime.__all__}
    names |= {*dir(pfsgd_compile.compile_problem("dubins"))}
    for record in (pfsgd_runtime.Plan, pfsgd_runtime.Simulation, pfsgd_runtime.Run):
        names |= {*dir(record), *record.__dataclass_fields__}
    assert {name for name in names if name[0] != "_"} - set(re.findall(r"\w+", code)) == set()


def anchors_of(page):
    tokens = tokens_of(page)
    headings = [tokens[i + 1].content for i, t in enumerate(tokens) if t.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    inline = [child for token in tokens_of(page) for child in token.children or ()]
    links = [child.attrs.get("href") or child.attrs.get("src") for child in inline]
    for link in filter(lambda link: link and "://" not in link, links):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
