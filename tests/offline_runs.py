"""Reading what an offline W&B run has recorded."""

import json

from wandb.proto.wandb_internal_pb2 import Record

_BLOCK = 32768


def records(folder):
    """Each offline run's records. The file is a LevelDB log behind a 7-byte header."""
    runs = []
    for path in sorted(folder.rglob("run-*.wandb")):
        if "latest-run" in path.parts:
            continue
        data, at, pending, found = path.read_bytes(), 7, b"", []
        while at + 7 <= len(data):
            if _BLOCK - at % _BLOCK < 7:
                at += _BLOCK - at % _BLOCK
                continue
            size, kind = int.from_bytes(data[at + 4 : at + 6], "little"), data[at + 6]
            pending, at = pending + data[at + 7 : at + 7 + size], at + 7 + size
            if kind in (1, 4):
                found.append(Record.FromString(pending))
                pending = b""
        runs.append(found)
    return runs


def logged(run, kind):
    items = (
        item
        for record in run
        for item in (record.history.item if kind == "history" else record.config.update)
    )
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}
