"""The tags that are read, and their values. No tag that names a person is among them."""

import contextlib
import struct
from functools import cache, lru_cache
from math import isfinite
from typing import Any

from tvpipe.core import ImageError

Values = dict[str, tuple[Any, ...]]
"""Each keyword that is stated maps to its numbers or its texts."""

_PUBLIC = """
    SOPInstanceUID SeriesInstanceUID SeriesNumber ConcatenationUID ConcatenationFrameOffsetNumber
    Modality Manufacturer ImageType FrameType ComplexImageComponent BurnedInAnnotation DataType
    SegmentationType ReferencedSegmentNumber ConvolutionKernel MetaboliteMapDescription StackID
    EchoNumbers EchoTime EffectiveEchoTime InversionTime InversionTimes FlipAngle ASLContext
    DiffusionBValue DiffusionGradientOrientation DiffusionDirectionality
    ScanningSequence EchoPlanarPulseSequence RepetitionTime FrameTime FrameTimeVector CineRate
    TemporalPositionIdentifier TemporalPositionIndex TemporalPositionTimeOffset FrameReferenceTime
    NominalPercentageOfCardiacPhase NominalPercentageOfRespiratoryPhase
    FrameAcquisitionDateTime AcquisitionDateTime AcquisitionDate AcquisitionTime AcquisitionNumber
    TriggerTime NominalCardiacTriggerDelayTime ImageIndex DimensionIndexValues InstanceNumber
    ImagePositionPatient ImageOrientationPatient ImagePositionVolume InStackPositionNumber
    PixelSpacing ImagerPixelSpacing ImagePlanePixelSpacing SliceThickness SpacingBetweenSlices
    GridFrameOffsetVector SliceLocationVector SliceVector EnergyWindowVector DetectorVector
    PhaseVector RotationVector RRIntervalVector TimeSlotVector TimeSliceVector AngularViewVector
    FramePrimaryAngleVector DimensionOrganizationType OpticalPathIdentifier NumberOfOpticalPaths
    TotalPixelMatrixColumns TotalPixelMatrixRows TotalPixelMatrixFocalPlanes
    ColumnPositionInTotalImagePixelMatrix RowPositionInTotalImagePixelMatrix
    XOffsetInSlideCoordinateSystem YOffsetInSlideCoordinateSystem ZOffsetInSlideCoordinateSystem
    Rows Columns NumberOfFrames SamplesPerPixel PhotometricInterpretation PlanarConfiguration
    BitsAllocated BitsStored PixelRepresentation PixelPaddingValue WindowCenter WindowWidth
    RescaleSlope RescaleIntercept RescaleType Units DoseGridScaling DoseUnits
    StudyInstanceUID AcquisitionMatrix ActualFrameDuration PhaseDelay PauseBetweenFrames
    NumberOfFramesInPhase RealWorldValueSlope RealWorldValueIntercept
"""
_PRIVATE = {
    "SiemensSlicesInMosaic": (0x0019100A, "US"),
    "SiemensBValue": (0x0019100C, "IS"),
    "SiemensGradient": (0x0019100E, "FD"),
    "SiemensCoil": (0x0051100F, "LO"),
    "GEGradientX": (0x001910BB, "DS"),
    "GEGradientY": (0x001910BC, "DS"),
    "GEGradientZ": (0x001910BD, "DS"),
    "GEComponent": (0x0043102F, "SS"),
    "GEBValue": (0x00431039, "IS"),
    "PhilipsBValue": (0x20011003, "FL"),
    "PhilipsGradientX": (0x200510B0, "FL"),
    "PhilipsGradientY": (0x200510B1, "FL"),
    "PhilipsGradientZ": (0x200510B2, "FL"),
    "PhilipsBValueNumber": (0x20051412, "IS"),
    "PhilipsGradientNumber": (0x20051413, "IS"),
    "PhilipsLabel": (0x20051429, "CS"),
    "PhilipsDiffusionOrder": (0x20051596, "IS"),
    "UIHBValue": (0x00651009, "FD"),
    "UIHGradient": (0x00651037, "FD"),
    "UIHSlicesInGrid": (0x00651050, "DS"),
}
"""Each keyword starts with its maker's name. The numbers are from dcm2niix's notes on them."""
_VITAL = ("NumberOfFrames", "RescaleSlope", "RescaleIntercept", "DoseGridScaling")
"""To pass over one of these would give wrong pixels."""
_MAKERS = ("Siemens", "GE", "Philips", "UIH")
_BINARY = {"US": "H", "SS": "h", "UL": "I", "SL": "i", "FL": "f", "FD": "d"}


@cache
def wanted() -> dict[int, tuple[str, str]]:
    """Map each tag to its keyword and its value representation."""
    from pydicom.datadict import dictionary_VR, tag_for_keyword

    public = {
        tag_for_keyword(word) or 0: (word, dictionary_VR(word)[:2]) for word in _PUBLIC.split()
    }
    return public | {tag: (word, kind) for word, (tag, kind) in _PRIVATE.items()}


def others_keywords(manufacturer: str) -> set[str]:
    """List the private keywords of other makers, whose tags mean something else in this file."""
    name = manufacturer.upper().replace("UNITED IMAGING", "UIH")
    others = tuple(maker for maker in _MAKERS if not name.startswith(maker.upper()))
    # The image type vouches for a mosaic, whatever an anonymiser did to the maker's name.
    counts = {"SiemensSlicesInMosaic", "UIHSlicesInGrid"}
    return {word for word in _PRIVATE if word.startswith(others)} - counts


@lru_cache(4096)
def parsed(tag: int, stated: str | None, content: bytes, is_little: bool) -> tuple[Any, ...]:
    """Parse an element as pydicom would, but quickly. One that makes no sense is not stated."""
    keyword, kind = wanted()[tag]
    is_number = kind in _BINARY or kind in ("DS", "IS")
    kind = kind if stated in (None, "UN") or not is_number else stated
    if code := _BINARY.get(kind or ""):
        layout = f"{'<' if is_little else '>'}{len(content) // struct.calcsize(code)}{code}"
        values = struct.unpack_from(layout, content)
    else:
        texts = content.decode("latin-1").strip(" \0")
        values = tuple(each.strip(" \0") for each in texts.split("\\")) if texts else ()
    if not is_number:
        return values
    with contextlib.suppress(ValueError):
        # Some archives write a decimal comma.
        numbers = tuple(float(str(each).replace(",", ".")) for each in values)
        if all(map(isfinite, numbers)):
            return numbers
    if keyword in _VITAL:
        raise ImageError(f"the file is damaged: its {keyword} is no number")
    return ()


def values_in(dataset: Any) -> Values:
    """Collect the wanted values of a pydicom dataset, none of which may have been accessed yet."""
    found, known = Values(), wanted()
    for tag in map(int, dataset.keys()):
        if tag in known and isinstance((raw := dataset.get_item(tag)).value, bytes):
            is_little = getattr(raw, "is_little_endian", True)
            if value := parsed(tag, raw.VR, raw.value, is_little):
                found[known[tag][0]] = value
    return found
