"""The JSON Schema of the reports: `schema.json`, with the names of the methods filled in."""

import json
from pathlib import Path
from typing import Any

from mor_cli.methods.catalog import METHODS


def report_schema() -> dict[str, Any]:
    schema = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))
    schema["$defs"]["method"] = {"enum": list(METHODS)}
    return schema
