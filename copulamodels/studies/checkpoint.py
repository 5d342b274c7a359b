"""The finished parts of a long run, as lines of JSON. The manual gives the formats."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from copulamodels.exceptions import FormatError


class LineFormat(NamedTuple):
    """A format, the ``function`` that writes it, and the ``check`` of its header and records."""

    format: str
    version: int
    function: str
    check: Callable[[Mapping[str, Any], list[Any]], None]


class Checkpoint:
    """``header`` is None for a new file. A line that was cut off is left out, and written over."""

    def __init__(self, path: str | os.PathLike[str], kind: LineFormat) -> None:
        self.path, self._kind = Path(path), kind
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"There is no folder {self.path.parent} for the checkpoint.")
        content = self.path.read_bytes() if self.path.exists() else b""
        self._size = content.rfind(b"\n") + 1
        self.header: dict[str, Any] | None = None
        self.records: list[Any] = []
        if content:
            self._read(content[: self._size].splitlines())

    def _read(self, lines: list[bytes]) -> None:
        try:
            header, *records = (json.loads(line) for line in lines if line.strip())
            if header["format"] != self._kind.format:
                raise ValueError("it is in another format")
            newer = header["format_version"] > self._kind.version
            if not newer and [r["replication"] for r in records] != list(range(len(records))):
                raise ValueError("its replications are out of order, as after two runs at once")
            if not newer:
                self._kind.check(header, records)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise FormatError(
                f"{self.path} is damaged, or is no checkpoint of {self._kind.function} ({error}). "
                "It was left as it is; give another path."
            ) from error
        if newer:
            raise FormatError(f"{self.path} is from a newer copulamodels. Upgrade to resume it.")
        self.header, self.records = header, records

    def begin(self, header: Mapping[str, Any]) -> None:
        """Write the first line of a new file."""
        self.append([{"format": self._kind.format, "format_version": self._kind.version, **header}])

    def append(self, records: Iterable[Mapping[str, Any]]) -> None:
        """Add lines, and see them onto the disk."""
        content = "".join(json.dumps(record) + "\n" for record in records).encode()
        with self.path.open("ab") as file:
            file.truncate(self._size)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        self._size += len(content)
