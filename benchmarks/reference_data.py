"""Where the reference feeders are. They belong to other people, so they are not in this project."""

import os
from pathlib import Path

REFERENCE_DATA = Path(
    os.environ.get("HOSTCAP_REFERENCE_DATA") or Path(__file__).resolve().parents[2] / "shared/data"
)
MISSING = f"no reference data in {REFERENCE_DATA}; set HOSTCAP_REFERENCE_DATA"
