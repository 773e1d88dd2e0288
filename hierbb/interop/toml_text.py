"""Writing a problem file, laid out for a person to edit."""

import json
from collections.abc import Mapping
from typing import Any


def toml_text(document: Mapping[str, Any]) -> str:
    """Its keys must need no quotation marks."""
    chains = {key: document[key] for key in ("stages", "surrogate") if key in document}
    settings = {key: value for key, value in document.items() if key not in (*chains, "variables")}
    parts = [_pairs(settings), f"[variables]\n{_pairs(document['variables'])}"]
    for key, stages in chains.items():
        for stage in stages:
            own = {name: value for name, value in stage.items() if name != "constraints"}
            parts.append(f"[[{key}]]\n{_pairs(own)}")
            parts.append(f"[{key}.constraints]\n{_pairs(stage['constraints'])}")
    return "\n".join(parts)


def _pairs(table: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in table.items())


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key} = {_value(item)}' for key, item in value.items())}}}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
