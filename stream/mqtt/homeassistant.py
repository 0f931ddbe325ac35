"""Home Assistant's MQTT discovery: a sensor for each channel's measures and quality."""

import hashlib
import json
import re
from collections.abc import Iterator

from ..causes import RELIABLE
from ..measures.table import ENTROPIES, MEASURES, Measure, computed, declared, in_order
from ..messages import Config
from .topics import topic

_QUALITY = Measure("quality", "quality", "The usable share of the window.", "%", decimals=0)


def discovery(bed: str, config: Config) -> Iterator[tuple[str, bytes]]:
    """Yield the topics and payloads to retain. No old value is shown: `current` has no backlog, and a value expires."""
    device = f"entrowatch_{_identifier(bed)}"
    measures = [*map(declared, in_order(["sampen", "pe", *computed(config.settings)])), _QUALITY]
    for channel in config.channels:
        for measure in measures:
            field = measure.name
            sensor = f"{_identifier(channel)}_{field}"
            payload = {
                "name": f"{channel} {measure.label}",
                "unique_id": f"{device}_{sensor}",
                "state_topic": topic(bed, "current"),
                "value_template": _template(channel, measure),
                "availability_topic": topic(bed, "status"),
                "availability_template": "{{ 'online' if value_json.state == 'running' else 'offline' }}",
                "expire_after": int(config.settings["hop_s"]) + 10,
                "state_class": "measurement",
                "suggested_display_precision": 3 if field in ENTROPIES else measure.decimals,
                "enabled_by_default": field in ENTROPIES or field not in MEASURES,
                "device": {
                    "identifiers": [device],
                    "name": f"entrowatch {bed}",
                    "sw_version": config.version,
                },
            } | ({"unit_of_measurement": measure.unit} if measure.unit else {})
            yield f"homeassistant/sensor/{device}/{sensor}/config", json.dumps(payload).encode()


def _template(channel: str, measure: Measure) -> str:
    """Make a value that is not reliable unknown, as a sensor has no way to show the doubt."""
    lead = f"value_json.channels[{_literal(channel)}]"
    if measure is _QUALITY:
        return f"{{{{ {lead}.quality }}}}"
    doubtful = f"{lead}.get('quality', 100) < {RELIABLE}"
    if measure.also_valid_in:
        doubtful += f" and {lead}.reason != {_literal(measure.also_valid_in)}"
    # Home Assistant passes over an empty value, so a reading that skips a measure leaves its last one.
    value = f"{lead}.get('{measure.name}', '')" if measure.intermittent else f"{lead}.{measure.name}"
    return f"{{{{ None if {doubtful} else {value} }}}}"


def _identifier(name: str) -> str:
    """Spell a name in the characters that discovery topics allow, keeping different names different."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _literal(text: str) -> str:
    """Quote a text as a Jinja string in which nothing can end the string or the template."""
    return "'" + re.sub(r"[^A-Za-z0-9 _-]", lambda found: f"\\U{ord(found[0]):08x}", text) + "'"
