"""An enhanced DICOM file of many small frames, against the same pixels as NIfTI."""

import subprocess
import tempfile
import time
from pathlib import Path

import nibabel
import numpy as np
from harness import TVPIPE, verdict
from pydicom import Dataset, uid
from skimage import data

DEPTH = 40


def item(**tags):
    """As in a scanner's files, no sequence states its length, so none can be skipped."""
    dataset = Dataset()
    dataset.update(tags)
    for element in dataset:
        element.is_undefined_length = element.VR == "SQ"
    return dataset


def groups(t, z):
    return item(
        FrameContentSequence=[item(TemporalPositionIndex=t + 1, InStackPositionNumber=z + 1)],
        MRImageFrameTypeSequence=[item(ComplexImageComponent="MAGNITUDE")],
        PixelMeasuresSequence=[item(PixelSpacing=[3, 3], SliceThickness=3)],
        PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=0)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 3 * z])],
    )


def write(folder, count):
    clean = data.camera()[::8, ::8] * 8.0 + 500
    frames = np.random.default_rng(0).normal(clean, 50, (count, 64, 64)).astype("u2")
    each = [groups(*divmod(number, DEPTH)) for number in range(count)]
    file = item(SOPClassUID=uid.EnhancedMRImageStorage, PerFrameFunctionalGroupsSequence=each)
    file.Modality = "MR"
    file.set_pixel_data(frames, "MONOCHROME2", 12)
    file.save_as(dicom := folder / f"{count}.dcm", enforce_file_format=True)
    volumes = nibabel.Nifti1Image(frames.reshape(-1, DEPTH, 64, 64).T, np.diag([3, 3, 3, 1]))
    volumes.to_filename(nifti := folder / f"{count}.nii")
    return dicom, nifti


def seconds(source, *options):
    """The best of three runs, from start to exit."""
    command = [*TVPIPE, "denoise", source, "-o", f"{source}.out", "--overwrite", *options]
    times = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        dicom, nifti = write(Path(scratch), 3000)
        for name, options in ("λ given", ("--lam", "200")), ("automatic", ()):
            own, base = seconds(dicom, *options), seconds(nifti, *options)
            verdict(f"3,000 frames, {name}: {own:.1f} s over {base:.1f} s", own / base, at_most=2)
        many = seconds(write(Path(scratch), 12000)[0])
        verdict(f"12,000 frames over 3,000: {many:.1f} s", many / own, at_most=4)
