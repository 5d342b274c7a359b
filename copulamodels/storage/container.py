"""The zip file that holds a result or a backtest: ``result.json`` and NumPy arrays."""

import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from copulamodels._version import __version__
from copulamodels.exceptions import FormatError
from copulamodels.storage import size_limits
from copulamodels.storage.codec import Encoder
from copulamodels.storage.zip_members import Members

# Compressing a larger array, such as a wide model's covariance, takes long and gains little.
_MOST_COMPRESSED = 2**24


class Format(NamedTuple):
    """One kind of content: its latest ``version``, and the ways to its JSON document and back."""

    name: str
    version: int
    document: Callable[[Any, Encoder], dict[str, Any]]
    build: Callable[[dict[str, Any], Members], Any]


def _to_bytes(kind: Format, content: Any) -> bytes:
    encode = Encoder()
    header = {"format": kind.name, "format_version": kind.version, "written_by": __version__}
    document = header | kind.document(content, encode)
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("result.json", json.dumps(document, indent=1, allow_nan=False))
        for name, array in encode.arrays.items():
            archive.compression = (
                zipfile.ZIP_STORED if array.nbytes > _MOST_COMPRESSED else zipfile.ZIP_DEFLATED
            )
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return out.getvalue()


def _format_of(document: dict[str, Any], kinds: Sequence[Format], source: str) -> Format:
    kind = next((kind for kind in kinds if kind.name == document["format"]), None)
    if kind is None:
        raise ValueError("it is in another format")
    version = document["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"there is no format version {version!r}")
    if version > kind.version:
        raise FormatError(
            f"{source} is in format version {version}, from a newer copulamodels "
            f"({document.get('written_by')}). This one reads up to version {kind.version}. "
            "Upgrade to open it."
        )
    return kind


def _from_file(file: IO[bytes], kinds: Sequence[Format], source: str) -> Any:
    try:
        with zipfile.ZipFile(file) as archive:
            members = Members(archive, file.seek(0, os.SEEK_END))
            document = members.document()
            return _format_of(document, kinds, source).build(document, members)
    except size_limits.TooLargeError as error:
        raise FormatError(f"{source} is too large to load: {error}.") from error
    except FormatError:
        raise
    except Exception as error:  # damage can surface anywhere, from zlib to a constructor
        raise FormatError(
            f"{source} is damaged, or is not a result written by save() "
            f"({type(error).__name__}: {error})."
        ) from error


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    if hasattr(os, "chown"):
        for owner in (status.st_uid, -1):
            with suppress(PermissionError):  # only an administrator may give a file away
                os.chown(new, owner, status.st_gid)
    shutil.copymode(old, new)


def save(kind: Format, value: Any, path: str | os.PathLike[str]) -> None:
    """Write ``value`` to ``path`` in one step, once it is known to read back."""
    try:
        content, target = _to_bytes(kind, value), Path(path).resolve()
        _from_file(io.BytesIO(content), [kind], "The result")
    except ValueError as error:
        if isinstance(error, FormatError) and error.__cause__ is None:
            raise
        raise FormatError(
            f"The file format cannot hold this result ({error.__cause__ or error}). Nothing was "
            "written."
        ) from error
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to save {target.name} in.")
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file to save in.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                _copy_permissions(target, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(kinds: Sequence[Format], path: str | os.PathLike[str]) -> Any:
    """What :func:`save` wrote to ``path``."""
    with Path(path).open("rb") as file:
        return _from_file(file, kinds, str(path))
