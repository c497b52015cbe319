"""The line under a page's title, which must not describe a run that was not made."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from sysim.reporting._style import short
from sysim.study import dotted

_MOST_CHANGES = 6


def description(scenario: Mapping[str, Any], varied: Collection[str] = ()) -> str:
    """The scenario's own words, unless they are a shipped one's and its settings were changed.

    Those words give figures, such as the run's length. The changes then stand in their place,
    but for the keys that a comparison has `varied`, which its tables give.
    """
    from sysim.scenario import load_scenario, shipped

    name, text = str(scenario.get("name")), str(scenario.get("description") or "")
    if not (path := shipped().get(name)) or (original := load_scenario(path)).description != text:
        return text
    theirs = dict(dotted(original.model_dump(mode="json")))
    # A result also lists its policy's options at their defaults, which are no changes.
    changes = [
        f"{key} = {short(json.dumps(value, ensure_ascii=False), 40)}"
        for key, value in dotted(scenario)
        if value is not None and value != theirs.get(key, value) and key not in ("seed", *varied)
    ]
    if not changes and not varied:
        return text
    if (more := len(changes) - _MOST_CHANGES) > 0:
        changes[_MOST_CHANGES:] = [f"and {more} more"]
    lead = "Variants of the" if varied else "The"
    return f"{lead} shipped scenario {name}" + f", with {', '.join(changes)}" * bool(changes) + "."
