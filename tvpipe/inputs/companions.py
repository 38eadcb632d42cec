"""Masks, weight maps and references, and which image each belongs to."""

from functools import cache

from tvpipe.core import ImageError
from tvpipe.inputs.discovery import discover
from tvpipe.inputs.found import Found
from tvpipe.inputs.sets import Sets, with_members
from tvpipe.readers import SUFFIXES, list_sidecars, main_file
from tvpipe.storage import Location


def _stem(name: str) -> str:
    """Strip all image suffixes: scan.tif, scan.png and scan.tif.ome.zarr are all "scan"."""
    name = name.lower()
    while name.endswith(suffixes := (*SUFFIXES, ".zarr", ".ome")):
        name = next(name.removesuffix(suffix) for suffix in suffixes if name.endswith(suffix))
    return name


class Companions:
    """Masks, weight maps or references are one file for all, or a folder matched by name."""

    def __init__(self, role: str, location: Location, sets: Sets) -> None:
        self.role, self.location = role, location
        found = discover([location])
        # A pair is known by its header, whichever half was named.
        self.main_file = location if found.problems else main_file(location)
        self.problems = [f"{role} {problem}" for problem in found.problems]
        listed = cache(list_sidecars)
        self.images, _ = sets.group([with_members(each, listed) for each in found.images], ())
        self.by_stem: dict[str, list[Found]] = {}
        for image in self.images:
            self.by_stem.setdefault(_stem(image.name), []).append(image)

    def match(self, found: Found) -> Found:
        name, parts = found.name, str(found.location).split("/")
        only = self.images[0] if len(self.images) == 1 else None
        if only and (only.location == self.main_file or (only.is_stack and found.members)):
            return only
        # Try its own name first, and then ever longer ends of its path, from the file name on.
        stems = map(_stem, [name, *("/".join(parts[-n:]) for n in range(1, len(parts)))])
        near = next((self.by_stem[stem] for stem in stems if stem in self.by_stem), [])
        equal = [image for image in near if image.name == name]
        akin = [i for i in near if i.name.startswith(f"{name}.") or name.startswith(f"{i.name}.")]
        best = equal or akin or near
        # Folders of earlier releases, which skipped BMP files, may have one beside the mask.
        best = [image for image in best if not image.name.lower().endswith(".bmp")] or best
        if len(best) == 1:
            return best[0]
        if near:
            names = ", ".join(image.name for image in near)
            raise ImageError(f"more than one {self.role} fits its name: {names}")
        cause = f"{self.location} has no image named like {name}"
        raise ImageError(f"its {self.role} is missing: {cause}")
