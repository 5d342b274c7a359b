"""The members of a saved result's zip file, each read only when needed and within the limits."""

import json
import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from copulamodels.common.aliases import Array
from copulamodels.storage import size_limits


class Members:
    """Reads from ``archive``, a file of ``size`` bytes."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, self._allowance, self._used = archive, size_limits.EXPANSION * size, 0

    def _open(self, name: str) -> IO[bytes]:
        # Python unpacks the other kinds of compression with no bound on each step's output.
        if self._archive.getinfo(name).compress_type > zipfile.ZIP_DEFLATED:
            raise ValueError(f"{name} has another compression than deflate")
        return self._archive.open(name)

    def document(self) -> Any:
        """The content of ``result.json``."""
        size = self._archive.getinfo("result.json").file_size
        size_limits.check("bytes of JSON", size, size_limits.JSON_BYTES)
        with self._open("result.json") as member:
            text = member.read(size)
        containers = text.count(b"[") + text.count(b"{")
        size_limits.check("JSON lists and objects", containers, size_limits.JSON_CONTAINERS)
        return json.loads(text)

    def _header(self, name: str, member: IO[bytes]) -> tuple[tuple[int, ...], np.dtype, int]:
        """The shape, the type and the bytes of an array, which must be all of its member."""
        if npy.read_magic(member) != (1, 0):
            raise ValueError(f"{name} is not in version 1 of NumPy's format")
        shape, _, dtype = npy.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biufMm" or min(shape, default=0) < 0:
            raise ValueError(f"{name} is not an array of numbers or dates")
        if member.tell() + size != self._archive.getinfo(name).file_size:
            raise ValueError(f"{name} does not have the size of its array")
        # An array with no entries can still have a side that is long enough to fill the memory.
        return shape, dtype, max(size, 8 * math.prod(max(side, 1) for side in shape))

    def array(self, name: str) -> Array:
        """The array in the member ``name``."""
        with self._open(name) as member:
            self._used += self._header(name, member)[2]
            size_limits.check(
                "bytes of arrays", self._used, size_limits.ARRAY_BYTES + self._allowance
            )
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)

    def covariance(self, name: str, side: int) -> Array:
        """The covariance of ``side`` parameters."""
        with self._open(name) as member:
            shape, dtype, size = self._header(name, member)
            if shape != (side, side) or dtype.kind != "f":
                raise ValueError("cov does not match its model")
            most = size_limits.COVARIANCE_BYTES + self._allowance
            if size > most:  # a wide result from fix() has only NaN, which packs very well
                chunks = iter(lambda: member.read(size_limits.MEGABYTE), b"")
                if all(np.isnan(np.frombuffer(chunk, dtype)).all() for chunk in chunks):
                    return np.broadcast_to(np.nan, shape)
            size_limits.check("bytes of covariance", size, most)
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)
