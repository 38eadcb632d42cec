"""Write DICOM series as scanners do, and ask dcm2niix what they hold."""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import dcm2niix
import nibabel
import numpy as np
from pydicom import Dataset, uid

from tests.support.helpers import opened

AXIAL, SAGITTAL = [1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1]
OBLIQUE = [0.8, 0.6, 0, -0.48, 0.64, 0.6]
PATIENT = "Trillian^Astra"


def item(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return dataset


def image(values, private=(), **tags):
    """An MR image. Each private element is its tag, its representation and its value."""
    dataset = item(SOPClassUID=uid.MRImageStorage, Modality="MR", Manufacturer="Acme")
    dataset.update(item(PatientName=PATIENT, PatientID="42", PatientPosition="HFS"))
    dataset.update(item(StudyInstanceUID="1.2.3", StudyDate="20240101", StudyTime="080000"))
    dataset.update(item(SeriesInstanceUID="1.2.3.4", SeriesNumber=3, FrameOfReferenceUID="1.2.9"))
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "M"]
    is_rgb = tags.pop("rgb", False)
    dataset.set_pixel_data(values, "RGB" if is_rgb else "MONOCHROME2", 8 * values.itemsize)
    dataset.update(tags)
    for tag, kind, value in private:
        dataset.add_new(tag, kind, value)
    return dataset


def save(path, dataset):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)


def position(depth, orientation=AXIAL, start=(-20, 30, 5)):
    normal = np.cross(orientation[:3], orientation[3:])
    return [round(each, 5) for each in (start + depth * normal).tolist()]


def write_slice(path, values, depth, orientation=AXIAL, **tags):
    place = {"ImagePositionPatient": position(depth, orientation), "PixelSpacing": [2, 1.5]}
    place |= {"ImageOrientationPatient": orientation, "SliceThickness": 3}
    save(path, image(values, **place | tags))


def volumes(frames, depth, rows=10, columns=12):
    """No two planes are alike, and no plane is its own mirror image."""
    t, z, y, x = np.indices((frames, depth, rows, columns))
    return (100 + 500 * t + 40 * z + 2 * y + x % 5).astype("u2")


def enhanced(planes, depths, orientation=AXIAL, each=None, **tags):
    """`each` has more macros for every frame. Sequences have no stated length, as Siemens's."""
    groups = []
    for number, depth in enumerate(depths):
        macros = {
            "PlanePositionSequence": {"ImagePositionPatient": position(depth, orientation)},
            "PlaneOrientationSequence": {"ImageOrientationPatient": orientation},
            "PixelMeasuresSequence": {"PixelSpacing": [2, 1.5], "SliceThickness": 3},
        } | (each[number] if each else {})
        groups.append(item(**{name: [item(**own)] for name, own in macros.items()}))
        for element in groups[-1]:
            element.is_undefined_length = True
    timing = item(MRTimingAndRelatedParametersSequence=[item(RepetitionTime=2000)])
    own = {"SOPClassUID": uid.EnhancedMRImageStorage, "SharedFunctionalGroupsSequence": [timing]}
    dataset = image(planes, PerFrameFunctionalGroupsSequence=groups, **own | tags)
    dataset["PerFrameFunctionalGroupsSequence"].is_undefined_length = True
    return dataset


def sheet_of(volume, across, down):
    tiles = np.zeros((across * down, *volume.shape[1:]), volume.dtype)
    tiles[: len(volume)] = volume
    return np.block([list(row) for row in np.split(tiles, down)])


def _csa(entries):
    """Siemens's second kind of private header, as nibabel's documentation lays it out."""
    parts = [b"SV10\4\3\2\1", np.array([len(entries), 77], "<u4").tobytes()]
    for name, (kind, values) in entries.items():
        parts += [name.encode().ljust(64, b"\0"), np.int32(len(values)).tobytes()]
        parts += [kind.encode().ljust(4, b"\0"), np.array([3, len(values), 77], "<i4").tobytes()]
        for text in (f"{value}\0".encode() for value in values):
            parts += [np.array([len(text), len(text), 77, len(text)], "<i4").tobytes()]
            parts += [text + bytes(-len(text) % 4)]
    return b"".join(parts)


def siemens_mosaic(volume, orientation=AXIAL, sign=1, has_csa=True, **tags):
    across = int(np.ceil(np.sqrt(len(volume))))
    normal = sign * np.cross(orientation[:3], orientation[3:])
    private = [(0x00190010, "LO", "SIEMENS MR HEADER"), (0x0019100A, "US", len(volume))]
    if has_csa:
        entries = {"NumberOfImagesInMosaic": ("US", [len(volume)])}
        entries["SliceNormalVector"] = ("FD", normal.tolist())
        private += [(0x00290010, "LO", "SIEMENS CSA HEADER"), (0x00291010, "OB", _csa(entries))]
    own = {"Manufacturer": "SIEMENS", "ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]}
    own |= {"ImagePositionPatient": position(0), "ImageOrientationPatient": orientation}
    own |= {"PixelSpacing": [2, 1.5], "SliceThickness": 3, "SpacingBetweenSlices": 3.6}
    return image(sheet_of(volume, across, across), private, RepetitionTime=2000, **own | tags)


def uih_grid(volume, orientation=AXIAL, sign=1, **tags):
    across = int(np.ceil(np.sqrt(len(volume))))
    places = [position(sign * 3.6 * z, orientation) for z in range(len(volume))]
    private = [(0x00650010, "LO", "Image Private Header"), (0x00651050, "DS", len(volume))]
    private += [(0x00651051, "SQ", [item(ImagePositionPatient=each) for each in places])]
    own = {"Manufacturer": "UIH", "ImageType": ["ORIGINAL", "PRIMARY", "M", "VFRAME"]}
    own |= {"ImagePositionPatient": places[0], "ImageOrientationPatient": orientation}
    own |= {"PixelSpacing": [2, 1.5], "SliceThickness": 3, "SpacingBetweenSlices": 3.6}
    sheet = sheet_of(volume, across, -(-len(volume) // across))
    return image(sheet, private, RepetitionTime=2000, **own | tags)


def slide(planes, tile=(16, 32), pixel=0.0005, **tags):
    """The planes are [path and depth, y, x], or have a last axis of colours."""
    height, width = planes.shape[1:3]
    margins = [(0, 0), (0, -height % tile[0]), (0, -width % tile[1]), (0, 0)][: planes.ndim]
    tiles = [
        plane[y : y + tile[0], x : x + tile[1]]
        for plane in np.pad(planes, margins)
        for y in range(0, height, tile[0])
        for x in range(0, width, tile[1])
    ]
    measures = item(PixelSpacing=[pixel, pixel], SpacingBetweenSlices=0.002, SliceThickness=0.002)
    origin = item(XOffsetInSlideCoordinateSystem=20, YOffsetInSlideCoordinateSystem=40)
    own = {"SOPClassUID": uid.VLWholeSlideMicroscopyImageStorage, "Modality": "SM"}
    own |= {"ImageType": ["ORIGINAL", "PRIMARY", "VOLUME", "NONE"], "rgb": planes.ndim == 4}
    own |= {"TotalPixelMatrixRows": height, "TotalPixelMatrixColumns": width}
    own |= {
        "TotalPixelMatrixOriginSequence": [origin],
        "ImageOrientationSlide": [0, -1, 0, -1, 0, 0],
    }
    own |= {"SharedFunctionalGroupsSequence": [item(PixelMeasuresSequence=[measures])]}
    own |= {"OpticalPathSequence": [item(OpticalPathIdentifier="1")], "NumberOfOpticalPaths": 1}
    own |= {"DimensionOrganizationType": "TILED_FULL", "TotalPixelMatrixFocalPlanes": 1}
    return image(np.stack(tiles), **own | tags)


def series_in(folder):
    """Open the files of a folder as one input, and return each of its images."""
    first, *others = sorted(Path(folder).resolve().glob("*.dcm"))
    stamp = str([path.stat().st_mtime_ns for path in (first, *others)])
    file = replace(opened(first, members=tuple(map(str, others))), version=stamp)
    return [replace(file, series=number) for number in range(file.count_series())]


def values_of(file):
    return file.read(file.info.whole).reshape(file.info.own_shape)


def as_nifti(file):
    affine = np.vstack([np.reshape(file.info.placement.orientation.matrix, (3, 4)), (0, 0, 0, 1)])
    return nibabel.Nifti1Image(file.read(file.info.whole)[:, 0].T, affine)


def converted(folder):
    """Return dcm2niix's images of a folder, but for those that it resampled."""
    out = tempfile.mkdtemp(dir=".")
    options = ("-g", "i", "-b", "n", "-p", "n", "-l", "o", "-x", "i", "-f", "a", "-o", out)
    subprocess.run([dcm2niix.bin, *options, folder], check=True, capture_output=True)
    paths = sorted(Path(out).glob("*.nii"))
    return [nibabel.load(p) for p in paths if not any(w in p.name for w in ("Tilt", "Eq", "ADC"))]


def assert_same(ours, theirs, tolerance=1e-3):
    """Compare voxels and affines, whichever way each stores its axes."""
    if theirs.header["qform_code"] and not np.allclose(
        theirs.affine, theirs.get_qform(), atol=0.01
    ):
        # Under a tilted gantry, only dcm2niix's rigid matrix is true: it shortens the other's step.
        ours, theirs = (nibabel.Nifti1Image(e.get_fdata(), e.get_qform()) for e in (ours, theirs))
    ours, theirs = map(nibabel.as_closest_canonical, (ours, theirs))
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=2e-3)
    mine, other = (each.get_fdata().squeeze() for each in (ours, theirs))
    np.testing.assert_allclose(mine, other, rtol=0, atol=tolerance)
