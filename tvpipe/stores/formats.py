"""The output formats. A new one is a module with `objection` and `export`, listed here."""

from collections.abc import Callable
from dataclasses import dataclass

from tvpipe.core.image import ImageInfo, Shape
from tvpipe.core.location import Location
from tvpipe.core.text import printable
from tvpipe.stores import ome_tiff, ome_zarr, png
from tvpipe.stores.pyramid import Pyramid


@dataclass(frozen=True)
class Format:
    suffix: str
    zarr_format: int = 3
    reduced: bool = True
    objection: Callable[[ImageInfo], str | None] = lambda info: None
    """Why it cannot hold an image, if it cannot."""
    export: Callable[[Pyramid, Location, str], None] | None = None
    """For a single file, which is made from a pyramid once all the tiles are there."""

    def pyramid(self, target: Location, scratch: Location, info: ImageInfo, tile: Shape) -> Pyramid:
        return Pyramid(
            scratch if self.export else target, info, tile, self.zarr_format, self.reduced
        )

    def finish(self, pyramid: Pyramid, target: Location, name: str) -> None:
        """`name` is the file name that the result will have."""
        if self.export:
            self.export(pyramid, target, printable(name))
        else:
            ome_zarr.publish(pyramid, printable(name.removesuffix(self.suffix)))


FORMATS = {
    "ome-zarr": Format(".ome.zarr"),
    "ome-zarr-0.4": Format(".ome.zarr", zarr_format=2),
    "ome-tiff": Format(".ome.tif", objection=ome_tiff.objection, export=ome_tiff.export),
    "png": Format(".png", reduced=False, objection=png.objection, export=png.export),
}
