"""Writes mqtt.schema.json from the messages' definitions: python docs/schema.py"""

import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec
from entrowatch.stream import messages, readings
from entrowatch.stream.measures.table import MEASURES
from entrowatch.stream.messages import LIMIT_NAME
from entrowatch.stream.mqtt.topics import KINDS


def describe_fields(parts: dict[str, Any]) -> None:
    """Add each field's docstring, which msgspec can't see, to its class's schema."""
    statements = [node for module in (messages, readings) for node in ast.parse(inspect.getsource(module)).body]
    for kind in (node for node in statements if isinstance(node, ast.ClassDef) and node.name in parts):
        for pair in pairwise(kind.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    parts[kind.name]["properties"][name]["description"] = " ".join(text.split())


def schema() -> dict[str, Any]:
    by_topic, parts = msgspec.json.schema_components(list(KINDS.values()))
    describe_fields(parts)
    limits = parts["SetLimits"]  # In JSON, the limits of other measures stand beside the named ones.
    limits["patternProperties"] = {
        f"^{LIMIT_NAME.pattern}$": limits["properties"].pop("others")["additionalProperties"]
    }
    lead = parts["ChannelReading"]  # So do a user's own measures.
    del lead["properties"]["extra"]
    lead["additionalProperties"] = {"description": "A user's own measure.", "type": ["number", "null"]}
    for name, measure in MEASURES.items():
        lead["properties"][name]["description"] = measure.meaning + (f" In {measure.unit}." if measure.unit else "")
    document = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "description": "The messages under entrowatch/v1/<bed>/. A topic's schema is at #/$defs/<topic>.",
        "$defs": dict(zip(KINDS, by_topic, strict=True)) | parts,
    }
    return json.loads(json.dumps(document))  # Tuples become lists, as in the stored file.


if __name__ == "__main__":
    Path(__file__).with_name("mqtt.schema.json").write_text(json.dumps(schema(), indent=1) + "\n")
