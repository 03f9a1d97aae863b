"""The manual's examples run, its links lead somewhere, and it names the whole API."""

import inspect
import pkgutil
import re

import pytest

import fastsim
from fastsim._engine.search.strategies import STRATEGIES
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "example"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def table_under(heading):
    """The cells of each row of the first table under a heading of the page on the method."""
    _, section = (ROOT / "docs" / "method.md").read_text("utf-8").split(f"### {heading}\n")
    _header, _rule, *rows = re.search(r"(^\|.*\n)+", section, re.MULTILINE).group().splitlines()
    assert rows
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]


@pytest.mark.parametrize("heading", ["The steps", "Inference"])
def test_every_step_of_the_method_names_a_function_that_exists(heading):
    for _step, _equation, function in table_under(heading):
        assert callable(pkgutil.resolve_name("fastsim." + function.strip("`"))), function


def test_the_method_lists_the_strategies_in_their_order():
    names = [name.strip('`"') for name, _action, _rule in table_under("Strategies")]
    assert names == [strategy.name for strategy in STRATEGIES]


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for module in fastsim, fastsim.studies, fastsim.plot:
        assert [name for name in module.__all__ if name not in text] == []


def test_every_public_name_shows_its_signature_and_its_source():
    for name in set(fastsim.__all__) - {"__version__"}:
        thing = getattr(fastsim, name)
        assert f" {name}" in inspect.getsource(thing)
        assert inspect.signature(thing).parameters
