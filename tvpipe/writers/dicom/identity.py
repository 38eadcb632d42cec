"""Make a header that of a derived image, in a new series of the same study."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from tvpipe.core import __version__

_SERIES_NUMBERS = 9000
"""This is added to the input's number. Scanners count their own series well below it."""
_LONGEST_NAME, _LONGEST_TEXT = 64, 1024
_IMAGE_PROCESSING = ("110001", "Image Processing")
_SOURCE = ("121322", "Source image for image processing operation")
_EQUIPMENT = ("109102", "Processing Equipment")
"""These codes are from PS3.16, annex D."""
_ALWAYS_PRIMARY = ("PT", "NM")
_LOSSY = ("1.2.840.10008.1.2.4.50", "1.2.840.10008.1.2.4.51", "1.2.840.10008.1.2.4.81")
_OF_THE_ORIGINAL = """
    DVHSequence MACParametersSequence DigitalSignaturesSequence InstanceCreatorUID PyramidUID
    ConcatenationUID ConcatenationFrameOffsetNumber InConcatenationNumber InConcatenationTotalNumber
    SOPInstanceUIDOfConcatenationSource DerivationCodeSequence ExtendedOffsetTable
    ExtendedOffsetTableLengths EncapsulatedPixelDataValueTotalLength
"""
"""These would be untrue of the result."""
_PIXELS, _ITEM_BYTES, _PIXELS_BYTES = 0x7FE00010, b"\xfe\xff\0\xe0", b"\xe0\x7f\x10\0"
_ICON = 0x00880200


def item(**values: Any) -> Any:
    from pydicom import Dataset

    dataset: Any = Dataset()
    dataset.update(values)
    return dataset


def remove(dataset: Any, keywords: str) -> None:
    for keyword in keywords.split():
        dataset.pop(keyword, None)


def _code(code: tuple[str, str]) -> list[Any]:
    return [item(CodeValue=code[0], CodingSchemeDesignator="DCM", CodeMeaning=code[1])]


def new_uid() -> str:
    from pydicom.uid import generate_uid

    return generate_uid(None)


def listed(value: Any) -> list[Any]:
    """pydicom gives a single value as itself, and none as an empty text."""
    is_single = isinstance(value, str | int | float)
    return [] if value in (None, "") else [value] if is_single else list(value)


def groups_of(dataset: Any) -> list[Any]:
    shared = dataset.get("SharedFunctionalGroupsSequence") or ()
    return [*shared, *(dataset.get("PerFrameFunctionalGroupsSequence") or ())]


def _remove_thumbnails(dataset: Any) -> None:
    """Remove each sequence that holds pixels, since they would show what a step took away."""
    for tag in list(dataset.keys()):
        element = dataset.get_item(tag)
        if isinstance(raw := element.value, bytes):
            if tag != _ICON and not (raw.startswith(_ITEM_BYTES) and _PIXELS_BYTES in raw):
                continue
            element = dataset[tag]
        elif element.VR != "SQ":
            continue
        items = dataset[tag].value if element.VR == "SQ" else None
        if items is None or tag == _ICON or any(_PIXELS in each for each in items):
            del dataset[tag]
        else:
            for each in items:
                _remove_thumbnails(each)


def _mark_derived(dataset: Any) -> None:
    kind = listed(dataset.get("ImageType"))
    # The standard lets enhanced images, PET and nuclear medicine be nothing but primary.
    is_primary = groups_of(dataset) or dataset.get("Modality") in _ALWAYS_PRIMARY
    dataset.ImageType = ["DERIVED", "PRIMARY" if is_primary else "SECONDARY", *kind[2:]]
    for group in groups_of(dataset):
        # A private sequence is left unparsed, since it may be in a form that pydicom cannot write.
        macros = (group[tag] for tag in list(group.keys()) if not tag.is_private)
        for each in (each for macro in macros if macro.VR == "SQ" for each in macro.value):
            if "FrameType" in each:
                each.FrameType = ["DERIVED", *listed(each.FrameType)[1:]]


def _refer_to_source(dataset: Any, numbers: list[int] | None) -> None:
    uids = {
        "ReferencedSOPClassUID": dataset.get("SOPClassUID"),
        "ReferencedSOPInstanceUID": dataset.get("SOPInstanceUID"),
    }
    source = uids | {"PurposeOfReferenceCodeSequence": _code(_SOURCE)}
    frames, series = (
        dataset.get("PerFrameFunctionalGroupsSequence"),
        dataset.get("SeriesInstanceUID"),
    )
    if numbers is None:
        own = item(SeriesInstanceUID=series, ReferencedInstanceSequence=[item(**uids)])
        dataset.ReferencedSeriesSequence = [*(dataset.get("ReferencedSeriesSequence") or ()), own]
    if not (frames and numbers):
        dataset.SourceImageSequence = [item(**source)]
        return
    remove(dataset, "SourceImageSequence")
    for shared in dataset.get("SharedFunctionalGroupsSequence") or ():
        remove(shared, "DerivationImageSequence")
    for group, number in zip(frames, numbers, strict=False):
        frame = item(**source, ReferencedFrameNumber=number + 1)
        derivation = _code(_IMAGE_PROCESSING)
        group.DerivationImageSequence = [
            item(SourceImageSequence=[frame], DerivationCodeSequence=derivation)
        ]
    own = item(SeriesInstanceUID=series, ReferencedSOPSequence=[item(**uids)])
    dataset.SourceImageEvidenceSequence = [
        item(StudyInstanceUID=dataset.get("StudyInstanceUID"), ReferencedSeriesSequence=[own])
    ]


@dataclass(frozen=True)
class Derivation:
    """All the files of one result share this."""

    steps: str
    description: str
    series: str = field(default_factory=new_uid)
    made: datetime = field(default_factory=datetime.now)

    def apply(self, dataset: Any, instance: int, numbers: list[int] | None) -> None:
        """`numbers` are those of the frames that it keeps, if they are the original's frames."""
        _remove_thumbnails(dataset)
        _refer_to_source(dataset, numbers)
        _mark_derived(dataset)
        remove(dataset, _OF_THE_ORIGINAL)
        dataset.SeriesInstanceUID, dataset.SOPInstanceUID = self.series, new_uid()
        number = str(dataset.get("SeriesNumber"))
        dataset.SeriesNumber = _SERIES_NUMBERS + (int(number) % 10**9 if number.isdecimal() else 0)
        dataset.InstanceNumber = instance
        dataset.InstanceCreationDate = f"{self.made:%Y%m%d}"
        dataset.InstanceCreationTime = f"{self.made:%H%M%S}"
        if dataset.file_meta.get("TransferSyntaxUID") in _LOSSY:
            dataset.LossyImageCompression = "01"

        mark = f" tvpipe {self.steps}"[:_LONGEST_NAME]
        name = str(dataset.get("SeriesDescription") or "")[: _LONGEST_NAME - len(mark)]
        dataset.SeriesDescription = (name + mark).strip()
        texts = (f"tvpipe {__version__}: {self.description}", dataset.get("DerivationDescription"))
        dataset.DerivationDescription = ". Before that: ".join(filter(None, texts))[:_LONGEST_TEXT]
        dataset.DerivationCodeSequence = _code(_IMAGE_PROCESSING)
        own = item(Manufacturer="tvpipe", SoftwareVersions=__version__)
        own.PurposeOfReferenceCodeSequence = _code(_EQUIPMENT)
        others = dataset.get("ContributingEquipmentSequence") or ()
        dataset.ContributingEquipmentSequence = [*others, own]
