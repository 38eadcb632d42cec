"""Tell the faults of a store from those of the file that is read from it."""

import contextlib
import errno
import re
import struct
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from tvpipe.core import ImageError, TvpipeError


class StorageError(OSError):
    """A store or a web server failed, which says nothing about the file."""


class Stuck(TimeoutError):
    """A read stopped. Another try would only wait as long again."""


_faults: ContextVar[list[StorageError] | None] = ContextVar("faults", default=None)


_ABSENT, _FORBIDDEN = (404, 410), (401, 403)
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_WORD = re.compile(r"(?<!\S)\W?[A-Za-z]{2,}")
_WORDS_OF_NO_KEY = 4
"""Libraries also raise a KeyError with a sentence. A key has fewer words than this."""


@contextlib.contextmanager
def from_storage() -> Iterator[None]:
    """Wrap a call to a store's driver. Each has its own errors, and some cannot be pickled."""
    try:
        yield
    except (TvpipeError, MemoryError, StorageError, Stuck, FileExistsError):
        raise
    except Exception as error:
        # fsspec's HTTP driver says "not found" whatever went wrong.
        is_disguised = isinstance(error, FileNotFoundError) and _is_of_http(error.__cause__)
        cause = error.__cause__ if is_disguised else error
        status = getattr(cause, "status", None)
        if status in _ABSENT or isinstance(cause, FileNotFoundError):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory") from None
        text = str(cause)
        if isinstance(status, int):
            text = f"HTTP {status} {getattr(cause, 'message', '')}"
        is_denied = status in _FORBIDDEN or isinstance(cause, PermissionError)
        code = errno.EACCES if is_denied else errno.EIO
        fault = StorageError(code, f"the storage failed: {text or type(cause).__name__}")
        if (faults := _faults.get()) is not None:
            faults.append(fault)
        raise fault from None


def _is_of_http(error: BaseException | None) -> bool:
    return type(error).__module__.startswith("aiohttp") or isinstance(error, TimeoutError)


def is_from_storage(error: BaseException) -> bool:
    """Recognise an error of the system or of an object store's client. They share no base."""
    module = type(error).__module__
    return isinstance(error, OSError) or module.startswith(("botocore", "aiobotocore", "aiohttp"))


@contextlib.contextmanager
def _unless_storage_failed() -> Iterator[None]:
    """A decoder may take the store's error for the end of the file, or for damage."""
    faults: list[StorageError] = []
    token = _faults.set(faults)
    try:
        yield
    finally:
        _faults.reset(token)
        if faults:
            raise faults[0] from None


@contextlib.contextmanager
def probing() -> Iterator[None]:
    """Wrap a question to a store whose refusal the caller deals with."""
    token = _faults.set(None)
    try:
        yield
    finally:
        _faults.reset(token)


@contextlib.contextmanager
def blaming_the_file(prefix: str) -> Iterator[None]:
    """Decoders fail in many ways on a damaged file. Only the system's errors may pass."""
    try:
        with _unless_storage_failed():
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
        raise ImageError(f"{prefix}{_in_words(error)}") from error


def _in_words(error: Exception) -> str:
    """Say what a decoder's error means. Many hold only the key or the number that it met."""
    text = _NUMPY_SCALAR.sub(r"\1", str(error))
    if isinstance(error, EOFError) or (isinstance(error, struct.error) and "buffer" in text):
        return f"the file is truncated or damaged: it ended too early ({text or 'no more data'})"
    if isinstance(error, KeyError):
        is_sentence = len(_WORD.findall(text)) >= _WORDS_OF_NO_KEY
        missing = f"it lacks an entry, or has a code that is not known ({text or 'unnamed'})"
        text = text.strip("'\"") if is_sentence else missing
    elif len(_WORD.findall(text)) < 2:
        found = ": ".join(filter(None, (type(error).__name__, text)))
        text = f"its decoder met something that it did not expect ({found})"
    return f"the file is damaged or not supported: {text}"


def naming(member: Any, unless: Any) -> contextlib.AbstractContextManager[None]:
    """Make the errors of one of an input's files name it, `unless` it is the one that all name."""
    return blaming_the_file("" if member == unless else f"{member.name}: ")
