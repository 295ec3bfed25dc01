"""Digests: the id of a study, and checksums."""

import dataclasses
import hashlib
import json
import re
from typing import Any

import numpy as np

from hostcap.study import Study
from hostcap.wire.study import series_of


def study_id(study: Study) -> str:
    """The SHA-256 of the study's content, whatever its name and however it was sent.

    A field at its default is left out, so that adding a field leaves the ids of stored studies.
    """
    series = sorted(series_of(study.scenarios).items(), key=lambda item: item[0])
    outline = [study.feeder, study.sites, [(*key, len(values)) for key, values in series]]
    outline.append(list(study.scenarios.solar)[:1])  # the default profile of a new plant
    digest = hashlib.sha256(json.dumps(outline, default=_set_fields, sort_keys=True).encode())
    for _, values in series:
        digest.update(np.ascontiguousarray(values, "<f8").data)
    return digest.hexdigest()


def is_study_id(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{64}", text) is not None


def _set_fields(element: Any) -> dict[str, Any]:
    values = ((field, getattr(element, field.name)) for field in dataclasses.fields(element))
    return {field.name: value for field, value in values if value not in (field.default, [], ())}


def checksum(*fields: object) -> bytes:
    """For a stored row that would give a wrong answer if it were damaged."""
    digest = hashlib.sha256()
    for field in fields:
        # With its type: in SQLite, one flipped bit turns a text into the same bytes.
        kind, data = ("b", field) if isinstance(field, bytes) else ("t", str(field).encode())
        digest.update(f"{kind}{len(data)}:".encode() + data)
    return digest.digest()[:16]
