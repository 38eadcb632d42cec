"""Make a header true of a part of its frames, of a region of them, or of one slice of a mosaic."""

from collections.abc import Sequence
from typing import Any

from tvpipe.image import ImageInfo, Original
from tvpipe.writers.dicom.identity import groups_of, item, listed, remove

_BY_FRAME = """
    FrameTimeVector FrameLabelVector PageNumberVector FramePrimaryAngleVector SliceLocationVector
    FrameSecondaryAngleVector GridFrameOffsetVector SliceVector EnergyWindowVector DetectorVector
    PhaseVector RotationVector RRIntervalVector TimeSlotVector TimeSliceVector AngularViewVector
    PositionerPrimaryAngleIncrement PositionerSecondaryAngleIncrement
"""
_NUMBERED_FRAMES = """
    StartTrim StopTrim RepresentativeFrameNumber FrameNumbersOfInterest FrameOfInterestDescription
    FrameOfInterestType RWavePointer MaskSubtractionSequence
"""
_OVERLAYS, _SHUTTERS = slice(0x60000000, 0x60200000), slice(0x00181600, 0x00181625)
_OF_A_MOSAIC = (0x0019100A, 0x00191015, 0x00191029, 0x00511016, 0x00651050, 0x00651051)
"""Programs would take a slice with these private tags of Siemens or UIH for a mosaic."""
_CSA_NAMES = (b"NumberOfImagesInMosaic", b"MosaicRefAcqTimes", b"SlicePosition_PCS")
"""So they would with these entries of Siemens's image header, which also has the b-value."""
_CSA_IMAGE, _CSA_SERIES = range(0x00291010, 0x00291410, 0x100), range(0x00291020, 0x00291420, 0x100)
_NUMBERED_PARTS = {
    "DetectorVector": ("NumberOfDetectors", "DetectorInformationSequence"),
    "EnergyWindowVector": ("NumberOfEnergyWindows", "EnergyWindowInformationSequence"),
}
_MOSAIC_TYPES = ("MOSAIC", "VFRAME", "GRID")


def decimals(values: Sequence[float]) -> list[str]:
    """A decimal string holds at most 16 characters."""
    return [f"{value:.10g}" for value in values]


def _keep_frames(dataset: Any, numbers: list[int]) -> None:
    count = int(dataset.get("NumberOfFrames") or 1)
    if "PerFrameFunctionalGroupsSequence" in dataset:
        groups = dataset.PerFrameFunctionalGroupsSequence
        dataset.PerFrameFunctionalGroupsSequence = [groups[n] for n in numbers if n < len(groups)]
    if len(numbers) == count:
        return
    dataset.NumberOfFrames = len(numbers)
    remove(dataset, _NUMBERED_FRAMES)
    del dataset[_OVERLAYS]
    for keyword in _BY_FRAME.split():
        if len(values := listed(dataset.get(keyword))) >= count:
            dataset[keyword].value = [values[number] for number in numbers]
    if delays := listed(dataset.get("FrameTimeVector")):
        dataset.FrameTimeVector = [0, *delays[1:]]
    for vector, (counter, sequence) in _NUMBERED_PARTS.items():
        kept, parts = sorted(set(own := listed(dataset.get(vector)))), dataset.get(sequence) or ()
        if kept:
            dataset.update({vector: [kept.index(each) + 1 for each in own], counter: len(kept)})
            dataset.update({sequence: [parts[n - 1] for n in kept if 0 < n <= len(parts)]})
    # The stated position is now that of the first frame that is kept.
    if offsets := listed(dataset.get("GridFrameOffsetVector")):
        dataset.GridFrameOffsetVector = decimals([each - offsets[0] for each in offsets])
    if slices := listed(dataset.get("SliceVector")):
        dataset.SliceVector = [each - min(slices) + 1 for each in slices]
        dataset.NumberOfSlices = len(set(slices))


def _move(dataset: Any, originals: list[Original]) -> None:
    groups = dataset.get("PerFrameFunctionalGroupsSequence") or ()
    if groups and "PlanePositionSequence" in groups[0]:
        for group, original in zip(groups, originals, strict=True):
            group.PlanePositionSequence = [item(ImagePositionPatient=decimals(original.corner))]
        return
    shared = (
        each for group in groups_of(dataset) for each in group.get("PlanePositionSequence", ())
    )
    for holder in (dataset, *shared, *(dataset.get("DetectorInformationSequence") or ())):
        if "ImagePositionPatient" in holder:
            holder.ImagePositionPatient = decimals(originals[0].corner)


def _cut_ultrasound_regions(dataset: Any, start: Sequence[int], plane: Sequence[int]) -> None:
    kept = []
    for region in dataset.SequenceOfUltrasoundRegions:
        is_inside = True
        for axis, first, length in zip("YX", start, plane, strict=True):
            low, high = f"RegionLocationMin{axis}0", f"RegionLocationMax{axis}1"
            a, b = region.get(low, 0) - first, region.get(high, 0) - first
            is_inside &= b >= 0 and a < length
            region.update({low: max(a, 0), high: max(min(b, length - 1), 0)})
            if (reference := f"ReferencePixel{axis}0") in region:
                region[reference].value += min(a, 0)
        kept += [region] * is_inside
    dataset.SequenceOfUltrasoundRegions = kept


def _unmark_mosaic(dataset: Any) -> None:
    kind = listed(dataset.get("ImageType"))
    dataset.ImageType = [each for each in kind if each not in _MOSAIC_TYPES]
    remove(dataset, "SliceLocation")
    # The series header is several times as large as a slice.
    for tag in (*_OF_A_MOSAIC, *_CSA_SERIES):
        dataset.pop(tag, None)
    for element in filter(None, map(dataset.get, _CSA_IMAGE)):
        for name in _CSA_NAMES if isinstance(element.value, bytes) else ():
            # Entries have no index, so one is put out of use by another name of its length.
            element.value = element.value.replace(name, b"Unused".ljust(len(name), b"_"))


def _state_pixel_size(dataset: Any, info: ImageInfo) -> None:
    """Add what --spacing gave."""
    own = ("PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing")
    if groups_of(dataset) or any(map(dataset.get, (*own, "SequenceOfUltrasoundRegions"))):
        return
    sizes = [size for axis in "yx" if (size := info.placement.step(axis).to("millimeter"))]
    if len(sizes) == 2:
        dataset.PixelSpacing = decimals(sizes)


def fit(dataset: Any, originals: list[Original], start: Sequence[int], info: ImageInfo) -> None:
    """`start` is the row and the column at which the region starts."""
    first, plane = originals[0], info.shape[3:]
    is_part = len(originals) != int(dataset.get("NumberOfFrames") or 1)
    is_cut = (dataset.Rows, dataset.Columns) != plane
    _keep_frames(dataset, [each.number for each in originals])
    if first.corner and (is_cut or is_part):
        _move(dataset, originals)
    if is_cut:
        dataset.Rows, dataset.Columns = plane
        del dataset[_OVERLAYS], dataset[_SHUTTERS]
        if dataset.get("SequenceOfUltrasoundRegions"):
            _cut_ultrasound_regions(dataset, start, plane)
    if first.is_from_mosaic:
        _unmark_mosaic(dataset)
    _state_pixel_size(dataset, info)
