import inspect
import re
import subprocess
import sys

import pytest
from manual import PAGES, ROOT, rendered

import isoinverse

pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pages
def test_examples_print_what_the_page_shows(page, tmp_path):
    assert rendered(page, tmp_path) == page.read_text(encoding="utf-8"), "run tests/tools/manual.py"


@pages
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_quickstart(tmp_path):
    script = ROOT / "vignettes" / "quickstart.py"
    printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    assert re.findall(r"Method: +(\w+)", printed) == ["OSP", "PBTSP", "SPLINE", "SPLINE"]
    assert "no wider than width=0.02" in " ".join(printed.split())


def public_objects():
    for name in isoinverse.__all__:
        if name != "datasets":
            yield name, getattr(isoinverse, name)
    for owner in (
        isoinverse.datasets,
        isoinverse.InverseRegression,
        isoinverse.InverseRegressionResults,
    ):
        for name in vars(owner):
            member = getattr(owner, name)
            ours = inspect.isroutine(member) and getattr(member, "__module__", "").startswith(
                "isoinverse"
            )
            if ours and not name.startswith("_") and not hasattr(member, "attrname"):
                yield name, member


def test_every_public_name_has_an_example_and_a_place_in_the_reference():
    reference = (ROOT / "vignettes" / "reference.md").read_text(encoding="utf-8")
    for name, member in public_objects():
        assert ">>>" in member.__doc__, name
        assert name in reference, name
