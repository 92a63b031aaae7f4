"""Views of a finished result. They compute nothing, and import nothing numerical.

The report itself is a dictionary of plain values, which `schema.json` describes.
"""

import json
import math
from pathlib import Path
from typing import Any

from mor_cli.options.methods import METHODS, OWN_METHODS

SCHEMA_VERSION = 1

Report = dict[str, Any]


def to_json(report: Report) -> str:
    return json.dumps(report, indent=2, allow_nan=False) + "\n"


def report_schema() -> dict[str, Any]:
    schema = json.loads(Path(__file__).with_name("schema.json").read_text(encoding="utf-8"))
    schema["$defs"]["method"] = {"enum": [*METHODS, *OWN_METHODS]}
    return schema


def plain_values(value: Any) -> Any:
    """Only what strict JSON can hold: infinities and NaN become None."""
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_values(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
