"""Names and attributes in HDF5, in any letter case."""

from typing import Any

import h5py
import numpy as np

from sarfocus.errors import SarfocusError


def attribute(node: h5py.HLObject, name: str) -> Any:
    """An attribute in any letter case, as a plain number or text; None if there is none."""
    key = match_name(node.attrs, name)
    return None if key is None else plain_attribute(node.attrs[key])


def plain_attribute(value: Any) -> Any:
    if isinstance(value, h5py.Empty):
        return ""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return value


def match_name(names: Any, name: str) -> str | None:
    if name and name in names:
        return name
    alike = [key for key in names if isinstance(key, str) and key.lower() == name.lower()]
    if len(alike) > 1:
        raise SarfocusError(f"{' and '.join(alike)} could each be {name}; name one in `reader`")
    return alike[0] if alike else None
