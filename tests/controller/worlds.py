"""A tiny world: two aircraft with two steady links each."""

import yaml

GAP_SLOTS = range(10, 16)


def write_scenario(folder, gap=True, **changes):
    """With `gap`, the first aircraft has no link during `GAP_SLOTS`."""
    pairs = [("sat", "fast"), ("ground", "slow")]
    scenario = {
        "format": 1,
        "name": "tiny",
        "engine": {"forecast": "geometry", "max_wait_slots": 1000},
        "bearers": {
            "fast": {"kind": "A2S", "rate_bps": 4e6},
            "slow": {"kind": "A2G", "rate_bps": 1e6},
        },
        "services": {"bulk": {"deadline_s": 30, "bearers": ["fast", "slow"]}},
        "links": [
            {"aircraft": aircraft, "anchor": anchor, "bearer": bearer}
            for aircraft in ("one", "two")
            for anchor, bearer in pairs
        ],
        "events": [{"aircraft": "one", "from_s": 2.0, "until_s": 3.2}] if gap else [],
    }
    path = folder / "tiny.yaml"
    path.write_text(yaml.safe_dump(scenario | changes))
    return path
