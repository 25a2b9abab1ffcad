"""A NumPy archive that is small for arrays of mostly zeros, and gives every bit back.

An array NAME of doubles is stored as three: NAME/shape; NAME/kept, with a bit for each element that
is not zero; and NAME/bytes, which holds the first byte of each of those, then the second, and so
on. That puts the exponents, which are much alike, side by side for the compressor. Other arrays are
stored as they are, so a plain archive can be read too.
"""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from metrompc.models.arrays import Floats

_DOUBLE = np.dtype("<f8")


def shortened(array: Floats) -> Floats:
    """To ten digits: the last two bytes of each double become zeros, which pack to nothing.
    Do this as a state is made, not as it is stored, so that storing it changes no plan."""
    return (array.astype(np.float64).view(np.uint64) >> 16 << 16).view(np.float64)


def pack(arrays: Mapping[str, Any]) -> bytes:
    members: dict[str, Any] = {}
    for name, array in arrays.items():
        if array.dtype == _DOUBLE:
            flat = array.ravel()
            kept = flat.view(np.uint64) != 0
            members[f"{name}/shape"] = np.array(array.shape, np.int64)
            members[f"{name}/kept"] = np.packbits(kept)
            members[f"{name}/bytes"] = flat[kept].view(np.uint8).reshape(-1, 8).T.copy()
        else:
            members[name] = array
    buffer = io.BytesIO()
    # `savez_compressed` has no choice of level, and a step waits for this.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = dict(archive)
    for name in [key.removesuffix("/shape") for key in arrays if key.endswith("/shape")]:
        array = arrays[name] = np.zeros(arrays.pop(f"{name}/shape"))
        kept = np.unpackbits(arrays.pop(f"{name}/kept"), count=array.size).view(bool)
        array.reshape(-1)[kept] = arrays.pop(f"{name}/bytes").T.copy().view(_DOUBLE).ravel()
    return arrays
