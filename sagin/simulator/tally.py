"""One row for each counted request."""

import numpy as np

from mrsar.engine import Outcome
from mrsar.network import Arrivals
from mrsar.problem import Action

ROW = np.dtype(
    [
        ("key", np.int64),
        ("arrival_slot", np.int32),
        ("aircraft", np.int32),
        ("service", np.int8),
        ("size_bytes", np.int64),
        ("deadline_s", np.float32),
        ("action", np.int8),  # its last
        ("reason", np.int8),
        ("resource", np.int32),
        ("waited_slots", np.int16),
        ("temp_probability", np.float32),  # P_temp when it was first parked; NaN if never
        ("planned_delay_s", np.float32),
        ("delivered_delay_s", np.float32),
    ]
)
_AT_ARRIVAL = ("key", "aircraft", "service", "size_bytes", "deadline_s")
_AT_END = ("action", "reason", "resource", "waited_slots", "planned_delay_s", "delivered_delay_s")


class Tally:
    def __init__(self, counted: range) -> None:
        self.counted = counted
        self._rows = np.zeros(1024, ROW)
        self._keys = np.zeros(1024, np.int64)  # apart, because a search needs them side by side
        self.arrived = 0
        self.open = 0

    def add(self, arrivals: Arrivals, outcome: Outcome) -> None:
        if outcome.slot in self.counted:
            self._enter(arrivals, outcome.slot)
        known, rows = self._find(outcome.key)
        parked = outcome.action[known] == Action.TEMP
        first = parked & (outcome.waited_slots[known] == 0)
        self._rows["temp_probability"][rows[first]] = outcome.temp_probability[known[first]]
        for name in _AT_END:
            self._rows[name][rows[~parked]] = getattr(outcome, name)[known[~parked]]
        self.open -= int(np.count_nonzero(~parked))
        known, rows = self._find(outcome.overtaken_key)
        self._rows["delivered_delay_s"][rows] += outcome.overtaken_s[known]

    def _enter(self, arrivals: Arrivals, slot: int) -> None:
        end = self.arrived + len(arrivals.key)
        if end > len(self._rows):
            expected = end * len(self.counted) // (slot - self.counted.start + 1)
            length = min(4 * end, expected + expected // 10)
            self._rows, self._keys = np.resize(self._rows, length), np.resize(self._keys, length)
        new = self._rows[self.arrived : end]
        for name in _AT_ARRIVAL:
            new[name] = getattr(arrivals, name)
        new["arrival_slot"], new["action"], new["temp_probability"] = slot, Action.TEMP, np.nan
        self._keys[self.arrived : end] = arrivals.key
        self.open += end - self.arrived
        self.arrived = end

    def _find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these keys are counted, and their rows."""
        counted = self._keys[: self.arrived]
        if not len(counted):
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        known = np.flatnonzero((keys >= counted[0]) & (keys <= counted[-1]))
        return known, np.searchsorted(counted, keys[known])

    def requests(self) -> np.ndarray:
        return self._rows[: self.arrived]
