"""The finished replications of a study, as lines of JSON. docs/monte-carlo.md gives the format."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from copulamodels.exceptions import FormatError

FORMAT = "copulamodels-monte-carlo"
FORMAT_VERSION = 1


def _check_numbers(header: Mapping[str, Any], records: list[Any]) -> None:
    """Raise unless every entry that should be a number is one, and none is lacking."""
    design = header["design"]
    numbers = [header["seed"], *design["params"].values()]
    for record in records:
        for name in design["estimators"]:
            fit = record["fits"][name]
            if "failure" not in fit:
                if len(fit["params"]) != len(fit["bse"]):
                    raise ValueError(f"replication {record['replication']} lacks a number")
                numbers += [*fit["params"], *fit["bse"], fit["seconds"]]
                numbers += fit.get("extra", {}).values()
    for number in numbers:
        if not isinstance(number, int | float):
            raise ValueError(f"it has {number!r} where a number should be")


class Checkpoint:
    """``header`` is None for a new file. A line that was cut off is left out, and written over."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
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
            if header["format"] != FORMAT:
                raise ValueError("it is in another format")
            newer = header["format_version"] > FORMAT_VERSION
            if not newer and [r["replication"] for r in records] != list(range(len(records))):
                raise ValueError("its replications are out of order, as after two runs at once")
            if not newer:
                _check_numbers(header, records)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise FormatError(
                f"{self.path} is damaged, or is no checkpoint of monte_carlo ({error}). It was "
                "left as it is; give another path."
            ) from error
        if newer:
            raise FormatError(f"{self.path} is from a newer copulamodels. Upgrade to resume it.")
        self.header, self.records = header, records

    def begin(self, header: Mapping[str, Any]) -> None:
        """Write the first line of a new file."""
        self.append([{"format": FORMAT, "format_version": FORMAT_VERSION, **header}])

    def append(self, records: Iterable[Mapping[str, Any]]) -> None:
        """Add lines, and see them onto the disk."""
        content = "".join(json.dumps(record) + "\n" for record in records).encode()
        with self.path.open("ab") as file:
            file.truncate(self._size)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        self._size += len(content)
