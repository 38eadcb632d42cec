"""The order and the place of DICOM frames, against dcm2niix and against what was written."""

import os
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from pydicom import uid

from tests.support import dicom_files as files
from tests.support.dicom_files import AXIAL, OBLIQUE, SAGITTAL, item, save, series_in, values_of
from tests.support.helpers import job
from tvpipe import ImageError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRADIENTS = [(0, 0, 0), (1, 0, 0), (0, 0, 0), (0, 0.6, 0.8), (0, 1, 0)]
B_VALUES = [0, 2000, 0, 2000, 1000]


def write_series(values, tags_of, depths=None, **tags):
    for t, z in np.ndindex(values.shape[:2]):
        own = tags | {"InstanceNumber": 1 + t * values.shape[1] + z} | tags_of(t, z)
        files.write_slice(f"in/{z}-{t}.dcm", values[t, z], depths[z] if depths else 3 * z, **own)


def matches_dcm2niix():
    [ours], [theirs] = series_in("in"), files.converted("in")
    files.assert_same(files.as_nifti(ours), theirs)
    return ours


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("mosaic", (64, 64, 35, 2)),
        ("enhanced-series", (72, 72, 39, 2)),
        ("tilted-ct", (512, 512, 6)),
    ],
)
def test_a_real_series_matches_dcm2niix_and_opens_in_itk(shared_data, name, shape):
    folder = shared_data / "scanners" / name
    [result] = job(folder, "out", format="same", lam=1e12)
    ours, [theirs] = nibabel.load(f"out/{result}"), files.converted(folder)
    assert ours.shape == shape
    assert ours.header.get_zooms() == pytest.approx(theirs.header.get_zooms(), rel=1e-4)
    mine, other = (SimpleITK.ReadImage(each.get_filename()) for each in (ours, theirs))
    assert mine.GetSpacing() == pytest.approx(other.GetSpacing(), rel=1e-4)
    files.assert_same(ours, theirs)


@pytest.mark.parametrize("write", [files.siemens_mosaic, files.uih_grid])
@pytest.mark.parametrize(("orientation", "sign"), [(AXIAL, 1), (SAGITTAL, -1), (OBLIQUE, -1)])
def test_a_mosaic_is_a_volume_in_its_place(write, orientation, sign):
    values = files.volumes(3, 5)
    for t, volume in enumerate(values):
        tags = {"InstanceNumber": t + 1, "AcquisitionNumber": t + 1}
        save(f"in/{9 - t}.dcm", write(volume, orientation, sign, **tags))
    ours = matches_dcm2niix()
    np.testing.assert_array_equal(values_of(ours), values[:, ::sign])
    assert (ours.info.placement.spacing["t"], ours.info.warnings) == (2, ())


def test_a_mosaic_that_an_anonymiser_stripped_has_a_warning_or_is_refused():
    [volume] = files.volumes(1, 5)
    save("in/a.dcm", mosaic := files.siemens_mosaic(volume, SAGITTAL, has_csa=False))
    [ours] = series_in("in")
    np.testing.assert_array_equal(values_of(ours), volume[::-1])
    assert "not mirrored" in ours.info.warnings[0]
    mosaic.remove_private_tags()
    save("in/a.dcm", mosaic)
    with pytest.raises(ImageError, match="mosaic that does not say how many slices"):
        series_in("in")


def test_diffusion_keeps_the_order_of_its_table_unless_that_would_mix_volumes():
    def weighting(t, z):
        return {"DiffusionBValue": B_VALUES[t], "DiffusionGradientOrientation": list(GRADIENTS[t])}

    values = files.volumes(5, 4)
    write_series(values, weighting, RepetitionTime=4000)
    ours = matches_dcm2niix()
    np.testing.assert_array_equal(values_of(ours), values)
    assert (ours.info.storage.reading, ours.info.placement.spacing["t"]) == (1, 4)

    values[2], numbers = values[0], np.random.default_rng(1).permutation(20).reshape(5, 4)
    write_series(values, lambda t, z: weighting(t, z) | {"InstanceNumber": numbers[t, z]})
    [ours] = series_in("in")
    np.testing.assert_array_equal(values_of(ours), values[[0, 2, 4, 3, 1]])
    assert (ours.info.storage.reading, ours.info.warnings) == (2, ())


def test_philips_numbers_its_volumes_privately_and_adds_a_trace():
    values, numbers = files.volumes(5, 3), np.random.default_rng(0).permutation(15).reshape(5, 3)
    gradients = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0)]

    def tags_of(t, z):
        private = [(0x20011003, "FL", 1000 * (t > 0)), (0x20051412, "IS", 1 + (t > 0))]
        private += [(0x200510B0 + axis, "FL", each) for axis, each in enumerate(gradients[t])]
        private += [(0x20051413, "IS", t or 5), (0x20010010, "LO", "Philips Imaging DD 001")]
        private += [(0x20050010 + n, "LO", f"Philips MR Imaging DD 00{n + 1}") for n in (0, 4)]
        private += [(0x20011008, "IS", 1), (0x2001100A, "IS", z + 1), (0x20011018, "SL", 3)]
        return {"private": private, "InstanceNumber": numbers[t, z] + 1}

    write_series(values, tags_of, Manufacturer="Philips", TemporalPositionIdentifier=1)
    found = {each.info.series_name: each for each in series_in("in")}
    np.testing.assert_array_equal(values_of(found["series 3"]), values[:4])
    np.testing.assert_array_equal(values_of(found["series 3, trace"]), values[4])
    # With the trace among shuffled numbers, dcm2niix itself mixes the volumes.
    for trace in Path("in").glob("*-4.dcm"):
        trace.unlink()
    matches_dcm2niix()


@pytest.mark.parametrize(
    ("keyword", "stamps", "interval"),
    [
        ("FrameReferenceTime", [500, 10500, 20500], 10),
        ("AcquisitionTime", ["235958.5", "000000", "000001.5"], 1.5),
        ("TriggerTime", [0, 40, 80], 0.04),
        ("ImageIndex", [1, 5, 9], None),
        ("FrameReferenceTime", [0, 10000, 70000], None),
    ],
)
def test_time_wins_over_instance_numbers(keyword, stamps, interval):
    values = files.volumes(3, 2)
    write_series(values, lambda t, z: {keyword: stamps[t], "InstanceNumber": 9 - 2 * t - z})
    [ours] = series_in("in")
    np.testing.assert_array_equal(values_of(ours), values)
    assert ours.info.placement.spacing.get("t") == interval
    if stamps[-1] == 70000:
        assert ours.info.annotations.frame_values[0].values == (0, 10, 70)
        assert "unevenly spaced in time" in ours.info.warnings[0]


def test_enhanced_files_are_one_series_though_each_counts_its_own_frames():
    values = files.volumes(4, 3)
    for number, part in enumerate(np.split(values, 2)):
        each = [{"FrameContentSequence": {"TemporalPositionIndex": n % 2 + 1}} for n in range(6)]
        planes = part.swapaxes(0, 1)[::-1].reshape(6, 10, 12)
        file = files.enhanced(planes, [6, 6, 3, 3, 0, 0], OBLIQUE, each, InstanceNumber=number + 1)
        save(f"in/{'ba'[number]}.dcm", file)
    [name] = job("in", "out", format="same", lam=1e12)
    result = nibabel.load(f"out/{name}")
    np.testing.assert_array_equal(result.get_fdata().T, values)
    assert result.header.get_zooms() == pytest.approx((1.5, 2, 3, 2))


def test_magnitude_and_phase_are_two_series():
    values, parts = files.volumes(2, 3), ["MAGNITUDE", "PHASE"]
    each = [{"MRImageFrameTypeSequence": {"ComplexImageComponent": p}} for p in parts * 3]
    planes = values.swapaxes(0, 1).reshape(6, 10, 12)
    save("in/a.dcm", files.enhanced(planes, [0, 0, 3, 3, 6, 6], each=each))
    for ours, volume, part in zip(series_in("in"), values, parts, strict=True):
        np.testing.assert_array_equal(values_of(ours), volume)
        assert ours.info.series_name == f"series 3, {part.lower()}"


@pytest.mark.parametrize(
    "tags_of",
    [
        lambda t, z: {"EchoTime": 5 + 10 * t},
        lambda t, z: {"SeriesNumber": 5 + t},
        lambda t, z: {"Manufacturer": "GE MEDICAL SYSTEMS", "private": [(0x0043102F, "SS", t)]},
        lambda t, z: {"ImagePositionPatient": [300 * t, 0, 3 * z]},
    ],
)
def test_other_images_of_one_place_are_no_time_points(tags_of):
    write_series(values := files.volumes(2, 3), tags_of)
    np.testing.assert_array_equal(list(map(values_of, series_in("in"))), values)


def test_a_tag_that_only_changes_from_slice_to_slice_parts_nothing():
    write_series(files.volumes(2, 3), lambda t, z: {"EchoTime": 5 + z, "FlipAngle": 20 + z})
    [ours] = series_in("in")
    assert (ours.info.own_shape, ours.info.warnings) == ((2, 3, 10, 12), ())


@pytest.mark.parametrize("keyword", ["TemporalPositionIdentifier", "AcquisitionNumber", "Rows"])
def test_a_stopped_series_gives_its_whole_volumes_and_a_lost_file_fails(keyword):
    values = files.volumes(4, 4)
    write_series(values, lambda t, z: {keyword: 10 if keyword == "Rows" else t + 1})
    os.rename("in/0-1.dcm", "lost.dcm")
    with pytest.raises(ImageError, match=r"incomplete: the slice of 0-0\.dcm has 3 frames"):
        series_in("in")
    os.rename("lost.dcm", "in/0-1.dcm")
    for z in (1, 3):
        os.remove(f"in/{z}-3.dcm")
    [ours] = series_in("in")
    np.testing.assert_array_equal(values_of(ours), values[:3])
    assert "stopped: only its 3 whole volumes, of 4" in ours.info.warnings[0]


def test_a_lost_mosaic_is_named_and_one_that_drifted_is_still_a_volume():
    for t in (0, 1, 3):
        tags = {"AcquisitionNumber": t + 1, "ImagePositionPatient": [0, 0, 0.2 * t]}
        save(f"in/{t}.dcm", files.siemens_mosaic(files.volumes(4, 4)[t], **tags))
    [ours] = series_in("in")
    assert ours.info.own_shape == (3, 4, 10, 12)
    assert ours.info.warnings[0].endswith("missing between 1.dcm and 3.dcm")


def depths_of(file):
    *_, step, first = file.info.placement.orientation.matrix
    return (first - 5 + step * np.arange(file.info.shape[2])).round(3).tolist()


@pytest.mark.parametrize(
    "slabs", [[[0, 2, 4, 6], [10, 14, 18]], [[0, 4, 8], [9, 16, 23]], [[0, 3, 6], [20, 23, 26]]]
)
def test_each_slab_of_another_spacing_is_a_series_in_its_place(slabs):
    depths = [depth for slab in slabs for depth in slab]
    write_series(files.volumes(1, len(depths)), lambda t, z: {}, depths)
    assert list(map(depths_of, series_in("in"))) == slabs


def test_rounded_positions_are_even_and_irregular_ones_say_how_far_off_they_are():
    write_series(files.volumes(1, 9), lambda t, z: {}, [round(0.625 * z, 1) for z in range(9)])
    assert series_in("in")[0].info.warnings == ()
    write_series(files.volumes(1, 9), lambda t, z: {}, [0, 1, 3, 6, 7, 9, 12, 13, 16])
    [ours] = series_in("in")
    assert depths_of(ours)[-1] == 16
    assert ours.info.warnings[0].endswith("up to 1 mm from their place")


def test_ct_scans_of_other_ranges_in_one_series_are_apart():
    for scan, z in np.ndindex(2, 4):
        tags = {"Modality": "CT", "AcquisitionNumber": scan + 1}
        files.write_slice(f"in/{scan}{z}.dcm", files.volumes(1, 1)[0, 0], 3 * z + 6 * scan, **tags)
    assert list(map(depths_of, series_in("in"))) == [[0, 3, 6, 9], [6, 9, 12, 15]]


def test_a_tilted_gantry_keeps_its_shear_and_opens_in_itk():
    def tags_of(t, z):
        return {"ImagePositionPatient": [0, 0, 4 * z], "ImageOrientationPatient": tilted}

    tilted = [1, 0, 0, 0, 0.96, -0.28]
    write_series(files.volumes(1, 4), tags_of, Modality="CT")
    [name] = job("in", "out", format="same", lam=1e12)
    assert nibabel.load(f"out/{name}").affine[:3, 2] == pytest.approx((0, 0, 4), abs=1e-5)
    assert SimpleITK.ReadImage(f"out/{name}").GetSpacing() == pytest.approx((1.5, 2, 3.84))


def test_a_slice_that_lost_its_rescale_is_named():
    line = {"RescaleSlope": 3, "RescaleIntercept": 0}
    write_series(files.volumes(1, 4), lambda t, z: {} if z == 2 else line)
    assert "first in 2-0.dcm, lack the rescale slope" in series_in("in")[0].info.warnings[0]


def test_a_real_world_value_mapping_is_the_scale_where_there_is_no_other():
    mapping = [item(RealWorldValueSlope=0.25, RealWorldValueIntercept=-1.0)]
    write_series(files.volumes(1, 2), lambda t, z: {}, RealWorldValueMappingSequence=mapping)
    calibration = series_in("in")[0].info.channels[0].calibration
    assert (calibration.scale, calibration.offset) == (0.25, -1)


def test_ultrasound_has_frames_and_the_scale_of_its_regions():
    def region(across, down):
        units = {"PhysicalUnitsXDirection": across, "PhysicalUnitsYDirection": down}
        return item(PhysicalDeltaX=0.02, PhysicalDeltaY=0.05, **units)

    tags = {"Modality": "US", "FrameTimeVector": [0, 20, 20, 20]}
    clip = files.image(files.volumes(4, 1)[:, 0], **tags)
    clip.SequenceOfUltrasoundRegions = [region(3, 3), region(4, 0)]
    save("in/a.dcm", clip)
    info = series_in("in")[0].info
    assert (info.axes, info.placement.spacing) == ("tyx", {"t": 0.02, "y": 0.5, "x": 0.2})
    clip.SequenceOfUltrasoundRegions.append(region(4, 7))
    save("in/a.dcm", clip)
    info = series_in("in")[0].info
    assert "x" not in info.placement.spacing
    assert "different scales" in info.warnings[0]


def test_the_frames_of_a_ct_file_are_slices_though_it_states_only_their_thickness():
    [volume] = files.volumes(1, 4)
    files.write_slice("in/a.dcm", volume, 0, Modality="CT", SOPClassUID=uid.CTImageStorage)
    ours = matches_dcm2niix()
    assert (ours.info.axes, depths_of(ours)) == ("zyx", [0, 3, 6, 9])
    assert "check their spacing" in ours.info.warnings[0]


def test_nuclear_medicine_has_a_series_for_each_window_and_gates_in_time():
    values = files.volumes(4, 3)
    windows, gates, slices = (np.indices((2, 2, 3)).reshape(3, -1) + 1).tolist()
    detector = item(ImagePositionPatient=[0, 0, 5], ImageOrientationPatient=AXIAL)
    tags = {"EnergyWindowVector": windows, "TimeSlotVector": gates, "SliceVector": slices}
    tags |= {"Modality": "NM", "SpacingBetweenSlices": -4, "PixelSpacing": [4, 4]}
    file = files.image(values.reshape(12, 10, 12), DetectorInformationSequence=[detector], **tags)
    save("in/a.dcm", file)
    for ours, expected in zip(series_in("in"), np.split(values, 2), strict=True):
        np.testing.assert_array_equal(values_of(ours), expected[:, ::-1])
        assert depths_of(ours) == [-8, -4, 0]


def test_a_copy_of_a_file_is_read_once():
    write_series(values := files.volumes(1, 3), lambda t, z: {})
    copy = pydicom.dcmread("in/1-0.dcm")
    copy.WindowCenter = 7
    save("in/copy.dcm", copy)
    np.testing.assert_array_equal(values_of(series_in("in")[0]), values[0])


def test_enhanced_files_that_were_inputs_of_their_own_are_joined_only_by_overwrite():
    for t, volume in enumerate(files.volumes(2, 3)):
        save(f"in/{t}.dcm", files.enhanced(volume, [0, 3, 6], InstanceNumber=t + 1))
        before = job(f"in/{t}.dcm", "out", lam=9)
    assert job("in", "out", lam=9) == before
    for options in ({"overwrite": True}, {}):
        [record] = job("in", "out", lam=9, **options).values()
        assert record["shape"] == [2, 3, 10, 12]
    assert [path.name for path in Path("out").glob("*.zarr")] == ["0.dcm.ome.zarr"]


def test_frames_that_share_their_position_are_time_points_and_take_a_plain_stack_as_a_mask():
    file = files.enhanced(files.volumes(3, 1)[:, 0], [0] * 3)
    file.SharedFunctionalGroupsSequence[0].update(file.PerFrameFunctionalGroupsSequence[0])
    file.PerFrameFunctionalGroupsSequence = [item(FrameContentSequence=[]) for _ in range(3)]
    save("a.dcm", file)
    np.save("mask.npy", np.stack([np.eye(10, 12)] * 3))
    [record] = job("a.dcm", "out", "inpaint", mask="mask.npy").values()
    assert (record["status"], record["axes"]) == ("done", "tyx")


def test_an_icon_among_a_frames_groups_says_nothing_of_the_frame():
    [volume], icon = files.volumes(1, 2), files.image(np.zeros((4, 4), "u1"), RescaleSlope=9)
    each = [{"UnassignedPerFrameConvertedAttributesSequence": {"IconImageSequence": [icon]}}] * 2
    save("in/a.dcm", files.enhanced(volume, [0, 3], each=each))
    np.testing.assert_array_equal(values_of(series_in("in")[0]), volume)


@pytest.mark.parametrize("turn", [0, 0.02])
def test_mosaics_that_follow_the_head_stay_one_series(turn):
    for t, volume in enumerate(values := files.volumes(4, 5)):
        angle, shift = (turn, 1.8) if t in (1, 2) else (0, 0)
        tags = {"AcquisitionNumber": t + 1, "ImagePositionPatient": [0, 0, shift]}
        turned = [1, 0, 0, 0, round(np.cos(angle), 6), round(np.sin(angle), 6)]
        save(f"in/{t}.dcm", files.siemens_mosaic(volume, turned, **tags))
    [ours] = series_in("in")
    np.testing.assert_array_equal(values_of(ours), values)
    assert "given the place of the first" in ours.info.warnings[0]


def test_a_mosaic_is_known_without_its_type_and_an_unpacked_slice_is_none():
    [volume] = files.volumes(1, 4)
    for matrix, shape in ((10, (4, 10, 12)), (20, (20, 24))):
        tags = {"ImageType": ["DERIVED", "SECONDARY"], "AcquisitionMatrix": [0, 24, matrix, 0]}
        save("in/a.dcm", files.siemens_mosaic(volume, **tags))
        assert series_in("in")[0].info.own_shape == shape


@pytest.mark.parametrize("keyword", ["TriggerTime", "InversionTime"])
def test_a_series_that_is_numbered_by_a_rising_setting_keeps_that_order(keyword):
    def tags_of(t, z):
        return {keyword: 100 * t + 100, "AcquisitionTime": f"12000{(t + 2) % 4}"}

    write_series(values := files.volumes(4, 2), tags_of)
    np.testing.assert_array_equal(values_of(series_in("in")[0]), values)


@pytest.mark.parametrize(
    ("repetition", "seconds", "interval", "warnings"),
    [(50, [0, 3, 6, 9], 3, 0), (2500, [0, 2, 5, 7], 2.5, 0), (2000, [0, 2, 30, 32], 2, 1)],
)
def test_the_repetition_time_is_checked_by_the_clock(repetition, seconds, interval, warnings):
    tags = {"ScanningSequence": "EP", "RepetitionTime": repetition}
    write_series(
        files.volumes(4, 2), lambda t, z: {"AcquisitionTime": f"1200{seconds[t]:02}"}, **tags
    )
    info = series_in("in")[0].info
    assert (info.placement.spacing["t"], len(info.warnings)) == (interval, warnings)
