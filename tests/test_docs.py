"""The documentation runs as written, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import ino_tensor as ino

matplotlib.use("Agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# What each example claims, as a test of the variables that it leaves. The toolkit and nonlinear tests run the others.
CLAIMS = {
    "darcy": lambda v: v["error"] < v["pressure"].bound.relative < 1e-3,
    "thermal_block": lambda v: v["indices"].first.argmax() == 1 and 0.9 < v["indices"].first.sum() <= 1,
    "sensors": lambda v: v["fit"].success and v["missed"] < 0.35,
    "bound_against_error": lambda v: np.all((v["lower"] <= v["error"]) & (v["error"] <= v["upper"])),
    "hard_fields": lambda v: v["solved"] < v["product"] and "full" in v["answers"],
}


@pytest.mark.parametrize("name", CLAIMS)
def test_examples_do_what_they_claim(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CLAIMS[name](runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py")))
    assert (tmp_path / f"{name}.png").exists() == (ROOT / "docs" / "images" / f"{name}.png").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/getting-started.md", "docs/problems.md"])
def test_the_code_on_a_page_runs_and_ends_with_a_good_model(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)), variables)
    model = variables["model"]
    assert model.predict(model.problem.sample(7)).bound.relative < 1e-2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in ino.__all__ if name not in text] == []
