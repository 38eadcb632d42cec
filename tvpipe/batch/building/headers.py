"""What an image's header alone decides: its tiles, and whether the recipe can apply to it."""

from dataclasses import replace
from math import prod

import numpy as np

from tvpipe.batch.planning import Assignment, Setup
from tvpipe.core import ImageError
from tvpipe.image import ImageInfo, Shape, Tiling
from tvpipe.readers import ImageFile
from tvpipe.steps import Recipe
from tvpipe.tiles import area_in, check_noise_file, choose_tile

_SMALL_SAMPLES = 2**20


def tiles_for(setup: Setup, image: ImageInfo) -> list[Shape]:
    return [choose_tile(step, image, setup.memory) for step in setup.recipe.steps]


def step_results(recipe: Recipe, image: ImageInfo) -> list[ImageInfo]:
    """Describe what each step leaves. Nothing is rounded between steps."""
    between, info = [], image
    for step in recipe.steps[:-1]:
        if info.labels is None:
            info = step.result_info(info, as_float=False)
            info = replace(info, dtype=np.result_type(info.dtype, np.float32).name, bits=None)
        between.append(info)
    return [*between, recipe.result_info(image)]


def is_small(setup: Setup, image: ImageInfo) -> bool:
    """Say whether one task does it all, with no notes on disk."""
    whole = all(len(Tiling(image.shape, tile)) == 1 for tile in tiles_for(setup, image))
    return whole or prod(image.shape) <= _SMALL_SAMPLES


def check_header(setup: Setup, assignment: Assignment, image: ImageFile) -> None:
    result = setup.recipe.result_info(image.info)
    if objection := setup.formats(result)["output"].objection(result):
        raise ImageError(objection)
    if image.info.labels is not None:
        return
    for step in setup.recipe.steps:
        step.check_image(image.info)
        area_in(step.noise_area, image.info, image.part)
    image = replace(image, part=())
    for role in assignment.companions:
        companion = assignment.companion(setup, role, image)
        assert companion is not None
        check = check_noise_file if role.kind == "noise_from" else _check_companion
        check(f"{companion.role} {companion.location}", companion.info, image.info)


def _check_companion(role: str, companion: ImageInfo, image: ImageInfo) -> None:
    frames, _, depth, *plane = companion.shape
    channels = len(companion.colour_channels)
    own, is_rgb_mask = len(image.colour_channels), companion.rgb and role.startswith("mask")
    fits = tuple(plane) == image.shape[3:] and (channels in (1, own) or is_rgb_mask)
    fits = fits and frames in (1, image.shape[0]) and depth in (1, image.shape[2])
    if role.startswith("reference"):
        fits = fits and (frames, channels, depth) == (image.shape[0], own, image.shape[2])
    if not fits:
        raise ImageError(
            f"{role} has the wrong size: its shape is {companion.own_shape} ({companion.axes}) "
            f"and the image's is {image.own_shape} ({image.axes})"
        )


def companion_warnings(setup: Setup, assignment: Assignment, image: ImageFile) -> list[str]:
    """Name each companion of several images that does not have one for each of the input's."""
    found, cause = [], "has several images, but not as many as the input"
    for role in assignment.companions:
        file = assignment.companion(setup, role, image)
        if file and file.count_series() not in (1, image.count_series()):
            found.append(f"its {role.kind} {cause}: {file.info.series_name} was used")
    return found


def volume_warnings(recipe: Recipe, image: ImageInfo) -> list[str]:
    if image.shape[2] > 1 or not any(step.couples_slices for step in recipe.steps):
        return []
    hint = "for a folder of numbered slices, give --stack z"
    if image.shape[0] > 1:
        hint = "if its frames are slices, give --stack z, or name them z with --axes"
    return [f"it has no z axis, so --volume solved it as planes: {hint}"]
