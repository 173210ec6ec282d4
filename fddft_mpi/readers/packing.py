"""Numbers as text, so that a case holds what its files held."""

import base64
import zlib

import numpy as np

from fddft_mpi.errors import InputError


def pack(values: np.ndarray) -> str:
    """The shape goes first, as in "4x6:", so that the values cannot land on a 6 × 4 grid."""
    data = base64.b64encode(zlib.compress(np.ascontiguousarray(values, "<f8").tobytes()))
    return f"{'x'.join(map(str, values.shape))}:{data.decode()}"


def unpack(packed: str, key: str) -> np.ndarray:
    try:
        shape, data = packed.split(":")
        values = np.frombuffer(zlib.decompress(base64.b64decode(data)), "<f8")
        return values.astype(float).reshape([int(cells) for cells in shape.split("x")])
    except (ValueError, zlib.error):
        raise InputError(f"{key}.values is damaged. Remove it, and give the field as a file.") from None
