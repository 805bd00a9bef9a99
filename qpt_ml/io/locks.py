"""One process at a time in a folder of measurements."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError
from .files import PathLike

LOCK_NAME = ".lock"
_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)


@contextmanager
def folder_lock(folder: PathLike) -> Iterator[Path]:
    """Hold ``folder``, which is made if need be, and refuse if another run holds it.

    The lock is the operating system's, on the file `LOCK_NAME`, so it ends with its process
    however that ends. The file may stay behind, and means nothing by itself. A folder that exists
    and cannot be written is given with no lock, so that an archive can still be read.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as name, folder_lock(name) as folder:
    ...     folder.is_dir()
    True
    """
    place = Path(folder)
    lock = FileLock(place / LOCK_NAME)
    try:
        place.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout as error:
        raise InputError(
            f"{place} is in use by another run. Wait for that run to end, or use another folder."
        ) from error
    except OSError as error:
        if error.errno not in _READ_ONLY or not place.is_dir():
            raise InputError(
                f"{place}: cannot be used as a folder ({error.strerror}). Choose another."
            ) from error
    try:
        yield place
    finally:
        lock.release()
