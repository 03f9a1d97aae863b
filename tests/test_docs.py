"""The manual names the whole API, and the steps that the code has. `make docs` runs it."""

import inspect
import pkgutil
import re

import pytest

import fastsim
from tests.helpers import ROOT


@pytest.mark.parametrize(
    ("page", "heading"), [("method", "The steps"), ("tests", "The tests of columns")]
)
def test_every_step_names_a_function_that_exists(page, heading):
    _, section = (ROOT / "docs" / f"{page}.md").read_text("utf-8").split(f"## {heading}\n")
    _header, _rule, *rows = re.search(r"(^\|.*\n)+", section, re.MULTILINE).group().splitlines()
    assert rows
    for row in rows:
        function = row.split("|")[-2].strip(" `")
        assert callable(pkgutil.resolve_name(f"fastsim.{function}")), function


def test_the_reference_has_every_public_function_and_class():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    public = {
        f"{module.__name__}.{name}"
        for module in (fastsim, fastsim.studies, fastsim.plot)
        for name in module.__all__
        if callable(getattr(module, name))
    }
    assert set(re.findall(r"^::: (\S+)", text, re.MULTILINE)) == public


def test_the_version_has_its_changes():
    assert f"\n## {fastsim.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_every_public_name_shows_its_signature_and_its_source():
    for name in set(fastsim.__all__) - {"__version__"}:
        thing = getattr(fastsim, name)
        assert f" {name}" in inspect.getsource(thing)
        assert inspect.signature(thing).parameters
