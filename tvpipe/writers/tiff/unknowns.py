"""What a TIFF could state only by a guess."""

from tvpipe.image import ImageInfo
from tvpipe.writers.losses import Trait, traits_where


def unstated(info: ImageInfo) -> set[Trait]:
    """Programs take a step with no unit for seconds, and a GeoTIFF must say its system's kind."""
    place = info.placement
    is_unknown = {
        Trait.FRAME_INTERVAL: "t" in place.spacing and "t" not in place.units,
        Trait.GEOREFERENCE: place.georeference and not place.georeference.fits_tags,
    }
    return traits_where(is_unknown)
