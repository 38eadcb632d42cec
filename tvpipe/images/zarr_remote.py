"""A Zarr store whose faults are told from those of the image."""

import asyncio
import contextlib
import errno
from collections.abc import AsyncIterator
from typing import Any

from zarr.storage import FsspecStore, WrapperStore

from tvpipe.core.errors import from_storage
from tvpipe.core.location import Location
from tvpipe.core.remote import is_http


class _Remote(WrapperStore[Any]):
    location: Location

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with contextlib.suppress(FileNotFoundError), from_storage():
            if byte_range is None or not is_http(self.location.path):
                return await self._store.get(key, prototype, byte_range)
            return prototype.buffer.from_bytes(await asyncio.to_thread(self._part, key, byte_range))
        return None

    def _part(self, key: str, part: Any) -> bytes:
        """fsspec would take the whole answer of a server that has no ranges for the part."""
        with (self.location / key).open() as file:
            start = (
                file.seek(-part.suffix, 2)
                if hasattr(part, "suffix")
                else file.seek(getattr(part, "start", getattr(part, "offset", 0)))
            )
            return file.read(part.end - start if hasattr(part, "end") else -1)

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.location / key).exists)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:  # type: ignore[override]
        folder = self.location / prefix if prefix else self.location
        # A web server that has no index pages refuses in one way or another.
        try:
            names = await asyncio.to_thread(folder.names)
        except OSError as error:
            if not (is_http(folder.path) and error.errno == errno.EACCES):
                raise
            names = []
        for name in names:
            yield name


def store_at(location: Location) -> Any:
    if location.is_local:
        return location.path
    options = {"use_listings_cache": False, **location.options}
    store = _Remote(FsspecStore.from_url(location.path, options, read_only=True))
    store.location = location
    return store
