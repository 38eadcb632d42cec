"""The manual's commands and examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from PIL import Image
from skimage import data

from tests.helpers import ROOT, cli
from tvpipe.core.recipe import Recipe
from tvpipe.core.steps import STEPS
from tvpipe.outputs.manifest import FIELDS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page):
    text = page.read_text()
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target

    Path("photos").mkdir()
    Image.fromarray(data.astronaut()[:96, 150:270]).save("photos/a.png")
    shutil.copytree(ROOT / "pipelines", "pipelines")
    commands = [
        shlex.split(line, comments=True) for line in re.findall(r"(?m)^    tvpipe (.*)", text)
    ]
    if commands and commands[0][0] == "status":
        cli("denoise", "photos", "-o", "out", "--lam", 14)
    # The demo has a test of its own.
    for command in (each for each in commands if each != ["demo"]):
        cli(*command)
    for example in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(example, {})


def test_the_reference_names_every_option_and_field():
    text = (ROOT / "docs/reference.md").read_text()
    options = {key for model in (Recipe, *STEPS.values()) for key in model.model_fields}
    for key in options:
        assert f"`--{key.replace('_', '-')}`" in text or f"`{key}`" in text, key
    for field in FIELDS:
        assert f"`{field}`" in text, field
