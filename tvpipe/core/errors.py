"""The errors that tvpipe raises on purpose. Their messages are written for users."""

import contextlib
import errno
from collections.abc import Iterator
from typing import Any


class TvpipeError(Exception):
    """Base of all the errors below."""


class SettingsError(TvpipeError, ValueError):
    """The request is wrong, and nothing was touched. Holds every problem found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems:", *self.problems])


class ImageError(TvpipeError, ValueError):
    """One image cannot be processed, and trying again will not help."""


class RunError(TvpipeError):
    """The whole run had to stop: a full disk, a lost cluster. Running it again resumes it."""


def is_from_storage(error: BaseException) -> bool:
    """An error of the system, or of an object store's client, whose kinds share no base."""
    module = type(error).__module__
    return isinstance(error, OSError) or module.startswith(("botocore", "aiobotocore", "aiohttp"))


@contextlib.contextmanager
def blaming_the_file(prefix: str) -> Iterator[None]:
    """Decoders fail in many ways on a damaged file. Only the system's errors may pass."""
    try:
        yield
    except ImageError as error:
        raise ImageError(f"{prefix}{error}") from None
    except (TvpipeError, MemoryError):
        raise
    except Exception as error:
        # Pillow raises a bare OSError for a damaged file, as does a seek to a wild offset.
        is_bare = type(error) is OSError and error.errno in (None, errno.EINVAL)
        if is_from_storage(error) and not is_bare:
            raise
        cause = str(error) or type(error).__name__
        raise ImageError(f"{prefix}the file is damaged or not supported: {cause}") from error


def naming(member: Any, unless: Any) -> contextlib.AbstractContextManager[None]:
    """For one of an input's files. Its errors name it, `unless` it is the one that all name."""
    return blaming_the_file("" if member == unless else f"{member.name}: ")
