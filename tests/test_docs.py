"""The manual's commands and examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

from tests.support.dicom_files import write_slice
from tests.support.helpers import ROOT, cli, noisy_camera
from tvpipe.outputs.records.manifest import FIELDS
from tvpipe.steps.recipe import Recipe
from tvpipe.steps.registry import STEPS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def write_samples():
    planes = np.stack([noisy_camera(64, 64, seed) for seed in range(6)])
    for folder in "stacks", "movies", "slices", "study", "diffusion", "scenes", "terrain":
        Path(folder).mkdir()
    tifffile.imwrite("stacks/a.tif", planes[:2], imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite("movies/a.tif", planes, imagej=True, metadata={"axes": "TYX"})
    nibabel.Nifti1Image(planes.reshape(3, 2, 64, 64).T, np.eye(4)).to_filename("diffusion/a.nii")
    nibabel.Nifti1Image(planes.T, np.eye(4)).to_filename("study/a.nii")
    for number, plane in enumerate(planes):
        write_slice(f"patients/{number}.dcm", plane, 3 * number)
        tifffile.imwrite(f"slices/{number}.tif", plane)
    for folder in "scenes", "terrain":
        tifffile.imwrite(f"{folder}/a.tif", planes[0])
        Path(f"{folder}/a.tfw").write_text("10\n0\n0\n-10\n500\n900\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page):
    text = page.read_text()
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target

    Path("photos").mkdir()
    Image.fromarray(data.astronaut()[:96, 150:270]).save("photos/a.png")
    write_samples()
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
