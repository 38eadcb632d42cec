"""A recipe says what is computed."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field

from tvpipe.core import without_secrets
from tvpipe.settings import FILES, PathName, defaults_in, option, read_yaml, validation
from tvpipe.settings.validation import AnySpelling, Nodata, OneOrMore, Settings, Text, Whole
from tvpipe.steps.registry import STEPS
from tvpipe.steps.step import Step

if TYPE_CHECKING:
    from tvpipe.image import ImageInfo

RecipeLike = PathName | Mapping[str, Any]
FormatName = Literal[
    "ome-zarr", "ome-zarr-0.4", "ome-tiff", "geotiff", "tiff", "png", "jpeg", "nifti", "mrc",
    "dicom", "same",
]  # fmt: skip
_OTHER_NAMES = {"jpg": "jpeg", "tif": "tiff", "cog": "geotiff", "dcm": "dicom"}


def _as_text(kind: str, value: Any) -> str:
    """Normalise a spacing or a region. Their modules load NumPy, which the help must not."""
    from tvpipe.image import part_as_text, spacing_as_text

    return spacing_as_text(value) if kind == "spacing" else part_as_text(value)


def _by_main_name(value: Any) -> Any:
    return _OTHER_NAMES.get(str(value).strip().lower(), value)


_NOT_COMPUTATION = {"inputs", "output", "overwrite", "steps"}
S = TypeVar("S", bound=Settings)


class Recipe(Settings):
    inputs: Annotated[tuple[Text, ...], OneOrMore] = ()
    output: Text | None = None
    steps: Annotated[tuple[Any, ...], OneOrMore] = ()
    axes: Text | None = option(
        None, "LETTERS", "The file's axes, such as zyx or yxc, in place of the guess.", FILES
    )
    nodata: Nodata = option(
        None, "VALUE", "The value of missing pixels, where the file does not name one.", FILES
    )
    stack: Annotated[Literal["z", "t"], AnySpelling] | None = option(
        None, "AXIS", "{choices}: a folder's numbered files are one image.", FILES
    )
    spacing: Annotated[str, BeforeValidator(partial(_as_text, "spacing"))] | None = option(
        None, "Z,Y,X", "The voxel size where files have none, such as 2,0.5,0.5um.", FILES
    )
    dataset: Text | None = option(
        None, "PATH", "Which image of an HDF5 file, such as /exchange/data.", FILES
    )
    region: Annotated[str, BeforeValidator(partial(_as_text, "region"))] | None = option(
        None, "RANGES", "Only this part, such as y=100:200,x=50:300. Also z and t.", FILES
    )
    format: Annotated[FormatName, AnySpelling, BeforeValidator(_by_main_name)] = option(
        "ome-zarr",
        "NAME",
        "{choices} (as each input; DICOM becomes NIfTI, or TIFF where it has no geometry). "
        "Take tiff for ImageJ.",
        FILES,
    )
    keep_names: bool = option(
        False,
        "",
        "With --format same: name each result as its input, and copy the .bval, .bvec and .json.",
        FILES,
    )
    quality: Annotated[Whole, Field(ge=1, le=100)] | None = option(
        None, "N", "Of JPEG results, from 1 to 100. Default: 95.", FILES
    )
    dtype: Annotated[Literal["same", "float32"], AnySpelling] = option(
        "same", "NAME", "{choices}, which is neither rounded nor clipped.", FILES
    )
    reference: Text | None = option(
        None,
        "PATH",
        "Clean images, for RMSE, PSNR and SSIM: a file, or a folder matched by name.",
        FILES,
    )
    residual: bool = option(False, "", "Also write the input minus the result.", FILES)
    overwrite: bool = option(
        False, "", "Do finished images again, even with other settings.", FILES
    )

    def conflicts(self) -> list[str]:
        found = []
        if not self.inputs:
            found.append("no inputs: name files, folders, globs or URLs")
        if self.output is None:
            found.append("no output: name a folder, with -o or the recipe's `output`")
        if not self.steps:
            found.append(f"no steps: list one or more of {', '.join(STEPS)}")
        if self.format in ("png", "jpeg") and self.dtype == "float32":
            found.append(
                f"format {self.format} cannot hold float32: use tiff, ome-tiff or ome-zarr"
            )
        if self.format == "dicom" and self.dtype == "float32":
            found.append("format dicom stores values as its input does: for float32, use nifti")
        if self.format == "dicom" and self.axes:
            found.append("format dicom keeps its input's axes: leave out axes, or use nifti")
        if self.quality and self.format not in ("jpeg", "same"):
            found.append(f"quality is for format jpeg, not {self.format}")
        if self.keep_names and self.format != "same":
            found.append(f"keep_names is for format same, not {self.format}: give --format same")
        axes = (self.axes or "yx").lower().replace("s", "c")
        if not set("yx") <= set(axes) <= set("tczyx") or len(set(axes)) != len(axes):
            found.append(f"axes: must hold y, x and any of t, c, z, each once, not {self.axes!r}")
        return found

    def computation(self) -> dict[str, Any]:
        """Give all that decides the results. With inputs and an output, it is a recipe again."""
        values = self.model_dump(mode="json", exclude=_NOT_COMPUTATION)
        return _public({"steps": [{step.name: step.recorded()} for step in self.steps], **values})

    def with_defaults_of(self, job_state: int) -> Recipe:
        """Give the options that were left out the values that they had in that job state."""
        steps = tuple(_with_defaults_of(step, job_state) for step in self.steps)
        return _with_defaults_of(self, job_state).model_copy(update={"steps": steps})

    def result_info(self, image: ImageInfo) -> ImageInfo:
        """Describe what the last step leaves. A label image is only ever copied."""
        # To round to whole numbers, and then to DICOM's steps, could miss the nearest step.
        is_stepped = self.format == "dicom" and image.storage.dicom_step != 1
        if image.labels is None:
            for step in self.steps:
                image = step.result_info(image, as_float=is_stepped or self.dtype == "float32")
        return image


def _with_defaults_of(settings: S, job_state: int) -> S:
    defaults, given = defaults_in(type(settings), job_state), settings.model_fields_set
    return settings.model_copy(update={k: v for k, v in defaults.items() if k not in given})


def completed(computation: Mapping[str, Any]) -> dict[str, Any]:
    """Add the options that came after it was recorded, with the values that do what was done."""
    job = {k: v for k, v in defaults_in(Recipe, 0).items() if k not in _NOT_COMPUTATION}
    steps = [
        {name: (defaults_in(STEPS[name], 0) if name in STEPS else {}) | options}
        for step in computation["steps"]
        for name, options in step.items()
    ]
    return job | dict(computation) | {"steps": steps}


def _public(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _public(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_public(entry) for entry in value]
    return without_secrets(value) if isinstance(value, str) else value


def _check_step(
    entry: Any, flags: Mapping[str, Any], problems: list[str], where: str
) -> Step | None:
    entry = {entry: {}} if isinstance(entry, str) else entry
    if not isinstance(entry, Mapping) or len(entry) != 1:
        problems.append(f"{where}a step is one name with its options indented below it")
        return None
    [(name, options)] = entry.items()
    kind = STEPS.get(str(name).strip().lower())
    if kind is None:
        problems.append(where + validation.unknown_key(str(name), list(STEPS)))
        return None
    if isinstance(options, Mapping | None):
        own = {key: value for key, value in flags.items() if key in kind.model_fields}
        options = {**(options or {}), **own}
    step = kind.check(options, problems, where)
    return step.model_copy(update={key: _absolute(path) for key, path in step.companions.items()})


def _absolute(path: str | None) -> str | None:
    """Make it absolute, so that workers, and a rerun from another folder, mean the same file."""
    if path is None or "://" in path:
        return path
    return os.path.abspath(os.path.expanduser(path))


def load_recipe(given: RecipeLike, flags: Mapping[str, Any], problems: list[str]) -> Recipe:
    """Check a mapping or a YAML file. `flags` override it, in every step that knows them."""
    where = ""
    if not isinstance(given, Mapping):
        where, given = f"{given}: ", read_yaml(given)
    flags = {key: value for key, value in flags.items() if value is not None}
    general = {key: value for key, value in flags.items() if key in Recipe.model_fields}
    recipe = Recipe.check({**given, **general}, problems, where)
    steps = [
        _check_step(entry, flags, problems, f"{where}step {number}: " if where else "")
        for number, entry in enumerate(recipe.steps, 1)
    ]
    if any(step and step.spans_collection for step in steps[1:]):
        problems.append(
            f"{where}tune_over collection samples the inputs, so it is only for the first step"
        )
    if all(steps):
        known = {key for step in steps if step for key in type(step).model_fields}
        unused = sorted(flags.keys() - general.keys() - known)
        problems.extend(f"{key}: no step of this recipe has that option" for key in unused)
    return recipe.model_copy(
        update={"steps": tuple(steps), "reference": _absolute(recipe.reference)}
    )
