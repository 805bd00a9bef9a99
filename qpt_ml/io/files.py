"""Guarded reads and atomic writes."""

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 128 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> Path:
    """The path of a readable file that is neither empty nor above ``max_bytes``."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r} is not a path. Give the name of a file.")
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            cause = "is a folder or device, not a file" if file.exists() else "no such file"
            raise InputError(f"{path}: {cause}. Check the path.")
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    size = file.stat().st_size
    if size == 0:
        raise InputError(f"{path}: the file is empty.")
    if size > max_bytes:
        raise InputError(
            f"{path}: {size / 2**20:,.0f} MiB is above the limit of {max_bytes // 2**20:,} MiB."
        )
    return file


def read_text(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else a Windows code page, with newlines made uniform.

    All that carries meaning in our formats is ASCII, so the code page need not be the right one.
    """
    data = check_file(path, max_bytes).read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_json(path: PathLike) -> Any:
    """Plain JSON. A key given twice is refused, since either value could be the one meant."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise InputError(f"{path}: the key {key!r} is given twice. Remove one.")
            mapping[key] = value
        return mapping

    try:
        return json.loads(read_text(path), object_pairs_hook=unique)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid JSON (nested or sized beyond reason).") from error


def read_array(path: PathLike, max_entries: int) -> np.ndarray:
    """A numeric ``.npy`` array. Its size is checked from the header, before it is loaded."""
    return np.array(map_array(path, max_entries))


def map_array(path: PathLike, max_entries: int) -> np.ndarray:
    """`read_array`, but the entries stay on disk until they are used."""
    file = check_file(path, 32 * max_entries + 2**20)
    try:
        mapped = np.lib.format.open_memmap(file, mode="r")
    except Exception as error:  # NumPy's header parser raises several kinds
        raise InputError(
            f"{path}: not a whole .npy file of numbers. Write it with numpy.save."
        ) from error
    if mapped.dtype.kind not in "biufc":
        raise InputError(f"{path}: holds {mapped.dtype}, not numbers.")
    if mapped.size > max_entries:
        raise InputError(f"{path}: shape {mapped.shape} is above {max_entries:,} entries.")
    return mapped


@contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that replaces ``path`` only once it is complete and on disk."""
    final = Path(path)
    partial = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(final)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{final}: cannot be written ({error.strerror}).") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode())


def write_json(path: PathLike, content: Any) -> None:
    """Write strict JSON atomically."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_array(path: PathLike, array: Any) -> None:
    """Write a ``.npy`` file atomically."""
    with atomic(path) as file:
        np.save(file, np.asarray(array), allow_pickle=False)
