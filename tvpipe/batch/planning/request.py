"""Check a whole request before anything is touched, and report all its faults together."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tvpipe.batch.planning.assignment import Role
from tvpipe.batch.progress import Progress
from tvpipe.core import SettingsError, without_secrets
from tvpipe.inputs import Companions, Discovery, Sets, discover
from tvpipe.outputs import MANIFESTS, OutputFolder
from tvpipe.settings import PathName, Site, load_site
from tvpipe.steps import Recipe, RecipeLike, load_recipe
from tvpipe.storage import Location, limited


@dataclass(frozen=True)
class Request:
    recipe: Recipe
    site: Site
    inputs: list[Location]
    folder: OutputFolder
    found: Discovery
    companions: dict[Role, Companions]
    sets: Sets


def _companion_paths(recipe: Recipe) -> dict[Role, str]:
    paths = {Role("reference"): recipe.reference} if recipe.reference else {}
    for number, step in enumerate(recipe.steps):
        if step:
            paths |= {Role(kind, number): path for kind, path in step.companions.items()}
    return paths


def _output_problems(folder: OutputFolder) -> list[str]:
    root = nearest = folder.root
    if root.is_local:
        while not nearest.exists():
            nearest = nearest.parent
        if not nearest.is_dir():
            return [f"output {root}: {nearest} is not a folder"]
        if not os.access(nearest.path, os.W_OK):
            return [f"output {root}: no permission to write in {nearest}"]
    try:
        foreign = [] if folder.job() else [name for name in MANIFESTS if (root / name).exists()]
    except Exception as error:  # Each storage driver has its own kinds.
        return [str(error) if isinstance(error, SettingsError) else f"output {root}: {error}"]
    return [f"{root / name} was not written by tvpipe: choose another output" for name in foreign]


def no_images(inputs: list[Location], found: Discovery, folder: OutputFolder) -> str:
    text = f"no images in {', '.join(map(str, inputs))} ({found.skipped} other files)"
    text += "".join(f"; to read the {kind} files: {line}" for kind, line in found.remedies.items())
    if folder.job():
        text += f", so {folder.root} was left as it is: is the archive mounted?"
    return text


def checked_request(
    given: RecipeLike, flags: Mapping[str, Any], config: PathName | None = None
) -> Request:
    """`flags` override the recipe and the site's configuration."""
    problems: list[str] = []
    where = {key: value for key, value in flags.items() if key in Site.model_fields}
    recipe = load_recipe(given, {key: flags[key] for key in flags.keys() - where.keys()}, problems)
    try:
        site = load_site(config, where, problems)
    except SettingsError as error:
        raise SettingsError(*problems, *error.problems) from None

    inputs = [Location.parse(text, site.storage) for text in recipe.inputs]
    folder = OutputFolder(Location.parse(recipe.output or ".", site.storage))
    with limited(site.read_timeout, Progress().note_stall):
        found = discover(inputs, folder.root)
    sets = Sets(recipe.stack, recipe.dataset)
    places = {role: Location.parse(p, site.storage) for role, p in _companion_paths(recipe).items()}
    companions = {role: Companions(role.kind, place, sets) for role, place in places.items()}
    problems += found.problems + [text for each in companions.values() for text in each.problems]
    problems += _output_problems(folder) if recipe.output else []
    # Masks and references may be kept in a folder among the inputs.
    folders = (f"{each.main_file.path}/" for each in companions.values())
    apart = tuple(f for f in folders if not any(f"{each.path}/".startswith(f) for each in inputs))
    found.images = [each for each in found.images if not f"{each.location.path}/".startswith(apart)]
    shown = Counter(str(image.location) for image in found.images if not image.location.is_local)
    twins = (url for url, count in shown.items() if count > 1)
    problems += [f"{url}: several inputs differ only in their query" for url in twins]
    if inputs and not found.images and not problems:
        problems.append(no_images(inputs, found, folder))
    if problems:
        raise SettingsError(*map(without_secrets, problems))
    return Request(recipe, site, inputs, folder, found, companions, sets)
