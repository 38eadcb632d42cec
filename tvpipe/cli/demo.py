"""The demo: draw samples, run the real job on them, and show what it did."""

from tvpipe.cli.job import run_job
from tvpipe.cli.status import output_folder
from tvpipe.core.errors import SettingsError
from tvpipe.demo.picture import SIDE, write_picture
from tvpipe.demo.samples import SAMPLES, draw_samples
from tvpipe.images.formats import ImageFile
from tvpipe.outputs import journal
from tvpipe.report import write_report
from tvpipe.report.crops import crops_of


def run_demo(output: str, workers: str | None) -> int:
    folder, site = output_folder(output, None)
    samples, picture = folder.root / "samples", folder.root / "before-after.png"
    signature = samples / "README.txt"
    note = b"tvpipe demo drew these images.\n"
    if not (signature.exists() and signature.read_bytes() == note):
        if samples.exists() or picture.exists() or folder.job():
            raise SettingsError(
                f"{folder.root} holds other work: give the demo a new folder with -o"
            )
        signature.write_bytes(note)

    print(f"Drawing samples in {samples}. A first run also compiles the kernels.", flush=True)
    draw_samples(samples / "clean", samples / "noisy")
    flags = {"inputs": [(samples / "noisy").path], "reference": (samples / "clean").path}
    if code := run_job({"steps": ["denoise"]}, {**flags, "output": output, "workers": workers}):
        return code

    records, columns = {record["name"]: record for record in journal.records(folder)}, []
    for name in SAMPLES:
        record = records[name]
        crops = crops_of(
            ImageFile(samples / "noisy" / name), ImageFile(folder.root / record["output"]), SIDE
        )
        columns.append((f"{name}: PSNR {record['psnr']:.1f} dB", crops.before, crops.after))
    write_picture(picture, columns)
    print(f"Before and after: {picture}")
    print(f"Report: {write_report(folder, site)}")
    return 0
