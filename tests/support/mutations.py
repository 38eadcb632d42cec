"""Read damaged copies of sound files with little memory, and print each that ends badly.

Run it in a folder of such files: python -m tests.support.mutations COPIES [FIRST_SEED]
"""

import faulthandler
import re
import resource
import sys
import warnings
from pathlib import Path

import numpy as np

from tvpipe import ImageError
from tvpipe.readers.image_file import ImageFile, close_all
from tvpipe.readers.registry import linked_files
from tvpipe.storage import Location

SPARE_BYTES, MOST_SECONDS = 2**29, 20
WORDS = [0, 1, 3, 255, 2**15, 2**16 - 1, 10**6, 2**26, 2**30, 2**31 - 1, 2**31, 2**32 - 1]
NUMBERS = ["0", "-1", "7", "99999", "60000000", "9" * 12, "1e999", "nan", "x", ""]


def mutated(content, random):
    """Cut it, or change some bytes, binary words or written numbers. Lengths stay the same."""
    if random.random() < 0.1:
        return content[: random.integers(len(content))]
    result = bytearray(content)
    # Most of some formats is padding.
    busy = np.flatnonzero(np.convolve(np.frombuffer(content, "u1") > 0, np.ones(7), "same"))
    written = list(re.finditer(rb"(?<=[=\"( >])\d[\d.]*|(?<=\"\0)(\d\0)+", content))
    for _ in range(random.integers(1, 4)):
        at, kind = random.choice(busy), random.integers(4)
        if kind == 0 and written:
            found, text = written[random.integers(len(written))], str(random.choice(NUMBERS))
            new = text.encode("utf-16-le" if found[1] else "ascii")
            # A longer number takes the place of the spaces that pad a sample's text.
            rest = bytes(result[found.end() :]).replace(b" " * len(new), b" " * len(found[0]), 1)
            if len(rest) + len(new) == len(result) - found.start():
                result[found.start() :] = new + rest
            else:
                result[found.start() : found.end()] = new.ljust(len(found[0]))[: len(found[0])]
        elif kind == 1:
            result[at] = random.integers(256)
        else:
            word = int(random.choice(WORDS)).to_bytes(4, random.choice(["little", "big"]))
            result[at : at + 4] = word
    return bytes(result)


def read_corners(path):
    location = Location.parse(path)
    linked_files(location)
    for series in range(min(ImageFile(location).count_series(), 3)):
        image = ImageFile(location, series=series)
        if image.info.nbytes > SPARE_BYTES:
            return f"it was taken for an image of {image.info.shape}"
        image.read(tuple(slice(0, min(n, 64)) for n in image.info.shape))
        image.read(tuple(slice(max(n - 2, 0), n) for n in image.info.shape))
    return None


def fault_of(path):
    try:
        return read_corners(path)
    except ImageError as error:
        cause = str(error).removeprefix("the file is damaged or not supported: ")
        is_readable = re.search(r"[A-Za-z]{2} .*[a-z]{2}", cause) and "np." not in cause
        return None if is_readable else f"the cause is {cause!r}"
    except Exception as error:
        return repr(error)
    finally:
        close_all()


def main(copies, first_seed=0):
    warnings.simplefilter("ignore")
    samples = sorted(path for path in Path().iterdir() if path.is_file())
    for sample in samples:
        read_corners(sample)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_BYTES,) * 2)
    Path("damaged").mkdir(exist_ok=True)
    for sample, seed in ((s, first_seed + n) for s in samples for n in range(copies)):
        # A copy that crashes or hangs the process is the last one left in the folder.
        copy = Path("damaged", f"{seed}-{sample.name}")
        copy.write_bytes(mutated(sample.read_bytes(), np.random.default_rng(seed)))
        faulthandler.dump_traceback_later(MOST_SECONDS, exit=True)
        if fault := fault_of(copy):
            print(copy.name, fault, flush=True)
        else:
            copy.unlink()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
