"""Whether a result is still what tvpipe wrote: by counting its files, or by reading them."""

from tvpipe.core import Stages
from tvpipe.outputs.results.kinds import kind_of
from tvpipe.outputs.results.tally import Tally
from tvpipe.storage import Location
from tvpipe.writers import Damaged


def is_published(result: Location) -> bool:
    return kind_of(result).is_published(result)


def examine(result: Location, *, checksum: bool = False, decode: bool = False) -> Stages[Tally]:
    """Raise Damaged unless every part is there and whole, and with `decode`, readable."""
    return kind_of(result).examine(result, checksum, decode)


def verify_result(result: Location, tally: Tally | None) -> Stages[None]:
    expected = tally and tally.checksum
    found = yield from examine(result, checksum=expected is not None, decode=True)
    if tally and (not found.has_counts_of(tally) or found.checksum != expected):
        raise Damaged("its content has changed since it was written")
