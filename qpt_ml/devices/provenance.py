"""What made a folder's counts, so that they are never passed off as another device's."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import read_json, write_json

FILE_NAME = "device.json"
FORMAT_VERSION = 1


def array_digest(*arrays: Any) -> str:
    """A hash of real or complex numbers that rounding errors leave alone."""
    digest = hashlib.sha256()
    for array in arrays:
        rounded = np.asarray(array, dtype="<c16").round(9) + (0.0 + 0.0j)  # no -0.0
        digest.update(rounded.tobytes())
    return digest.hexdigest()


def provenance_of(device: Any) -> dict[str, Any]:
    """What the device says of itself, as JSON would give it back; nothing, for most."""
    told = getattr(device, "provenance", None)
    if not isinstance(told, Mapping):
        return {}
    try:
        return json.loads(json.dumps(dict(told), allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"device.provenance: must hold only JSON values ({error}).") from error


def check_provenance(folder: Path, provenance: dict[str, Any]) -> None:
    """Refuse a folder whose record differs in anything that both it and the device tell."""
    file = folder / FILE_NAME
    if not file.exists():
        return
    stored = read_json(file)
    if not isinstance(stored, dict) or not isinstance(stored.get("device"), dict):
        raise InputError(f"{file}: not the record of a device. Restore it, or use a new folder.")
    for key, then in stored["device"].items():
        now = provenance.get(key, then)
        if now != then:
            values = f" ({then}, not {now})" if len(f"{then}{now}") < 64 else ""
            raise InputError(
                f"{folder} holds the counts of another {key}{values}; see its {FILE_NAME}. Use "
                "the same, or a new folder."
            )


def record_provenance(folder: Path, provenance: dict[str, Any]) -> None:
    """The first device that tells what it is leaves the record."""
    if provenance and not (folder / FILE_NAME).exists():
        write_json(folder / FILE_NAME, {"format_version": FORMAT_VERSION, "device": provenance})
