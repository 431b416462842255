"""The whole state as one JSON file: a backup, and the way between SQLite and etcd."""

import json
from pathlib import Path

from controller.core.base import receipts
from controller.core.base.journal import Records
from controller.store.database import SCHEMA_VERSION
from topologies.errors import InputError
from topologies.formats.text import write_file

FORMAT = "mplste state"


def write_export(file: Path, records: Records) -> None:
    kept = {kind: found for kind, found in records.items() if found and kind != receipts.KIND}
    document = {"format": FORMAT, "schema": SCHEMA_VERSION, "records": kept}
    write_file(file, json.dumps(document).encode() + b"\n")


def read_export(file: Path) -> Records:
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {file}: {(error.strerror or '').lower()}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not a whole export of the state: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{file} was not written by `mplste export`")
    schema, records = document.get("schema"), document.get("records")
    if isinstance(schema, int) and schema > SCHEMA_VERSION:
        raise InputError(
            f"{file} is from a newer mplste (schema {schema}; this one reads up to "
            f"{SCHEMA_VERSION}); upgrade mplste"
        )
    kinds = records.values() if isinstance(records, dict) else [None]
    if schema != SCHEMA_VERSION or not all(isinstance(found, dict) for found in kinds):
        raise InputError(f"{file} is damaged: it lacks its schema or its records")
    return dict(records or {})
