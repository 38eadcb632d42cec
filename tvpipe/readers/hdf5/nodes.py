"""Groups, datasets and attributes, where one that is broken harms no other."""

import contextlib
import os
from typing import Any

FAULTS = (OSError, RuntimeError, KeyError, ValueError, TypeError)
"""h5py raises any of these for a broken link, a cycle of links or a type that it lacks."""
Identity = tuple[str, tuple[int, ...]]
Attributes = dict[str, Any]
_REFERENCES = ("REFERENCE_LIST", "DIMENSION_LIST", "PALETTE")


def as_text(name: str | bytes) -> str:
    return name if isinstance(name, str) else name.decode(errors="surrogateescape")


def as_bytes(name: str) -> bytes:
    return name.encode(errors="surrogateescape")


def child(group: Any, path: str) -> Any:
    """Return the group or dataset at a path, or None."""
    with contextlib.suppress(*FAULTS):
        return group[as_bytes(path)] if is_group(group) else None
    return None


def is_group(node: Any) -> bool:
    return hasattr(type(node), "keys")


def is_dataset(node: Any) -> bool:
    """Ask its class. To find its shape, HDF5 may follow a virtual dataset round a cycle."""
    return hasattr(type(node), "shape")


def file_of(node: Any) -> str:
    import h5py

    return os.fsdecode(h5py.h5f.get_name(node.id))


def identity(node: Any) -> Identity:
    """Tell an object from all others, by whatever link it was reached, without keeping it open."""
    import h5py

    return os.path.realpath(file_of(node)), h5py.h5g.get_objinfo(node.id).objno


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        return _plain(value[0]) if len(value) == 1 else list(map(_plain, value))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str | int | float) else None


def attribute(node: Any, key: str | bytes) -> Any:
    """Return it as a number, a text or a list of those. It is None if absent, empty or odd."""
    with contextlib.suppress(*FAULTS):
        return _plain(node.attrs[key]) if node is not None and key in node.attrs else None
    return None


def attributes_of(node: Any) -> Attributes:
    keys = []
    with contextlib.suppress(*FAULTS):
        keys = [key for key in node.attrs if key not in _REFERENCES]
    found = {as_text(key): attribute(node, key) for key in keys}
    return {key: value for key, value in found.items() if value is not None}


def referred_to(node: Any, reference: Any) -> Any:
    """Open what one of a node's attributes refers to, or return None."""
    with contextlib.suppress(*FAULTS, AttributeError):
        return node.file[reference]
    return None


def parent_path(path: str) -> str:
    return path.rpartition("/")[0]


def last_name(path: str) -> str:
    return path.rpartition("/")[2]
