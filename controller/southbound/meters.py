"""The meter numbers of each aircraft's switch, with finished requests' meters kept for reuse.

Open vSwitch finds the id for a new meter by a search through all that it has, on every bridge.
For the Atlantic that costs more than all its other work. Modifying a meter needs no search, and
fills its bucket again.
"""

from collections import defaultdict

from controller.southbound.rules import FIRST_METER

METERS = 8192
REST_S = 0.5  # for the switch's cache to forget the last flow, which could drain the new bucket
SPARE_S = 4.0  # after which a spare meter is deleted


class Meters:
    def __init__(self) -> None:
        self._held: defaultdict[int, set[int]] = defaultdict(set)  # in use or spare
        self._spare: defaultdict[int, dict[int, float]] = defaultdict(dict)  # since when

    def hold(self, aircraft: int, meter: int) -> None:
        self._held[aircraft].add(meter)

    def unused(self, aircraft: int, key: int) -> int:
        """A number that the switch does not have."""
        while FIRST_METER + key % METERS in self._held[aircraft]:
            key += 1
        return FIRST_METER + key % METERS

    def reuse(self, aircraft: int, now_s: float) -> int:
        """The oldest spare meter, or 0 if none has rested."""
        spare = self._spare[aircraft]
        meter = next(iter(spare), 0)
        if not meter or now_s - spare[meter] < REST_S:
            return 0
        del spare[meter]
        return meter

    def keep(self, aircraft: int, meter: int, now_s: float) -> bool:
        """Make a meter spare, unless that could leave no number for a new one."""
        spare = self._spare[aircraft]
        if len(spare) >= METERS // 2:
            return False
        spare[meter] = now_s
        return True

    def forget(self, aircraft: int, meter: int) -> None:
        self._held[aircraft].discard(meter)
        self._spare[aircraft].pop(meter, None)

    def forget_spare(self, aircraft: int) -> None:
        self._held[aircraft].difference_update(self._spare.pop(aircraft, ()))

    def unwanted(self, now_s: float) -> list[tuple[int, int]]:
        """The aircraft and number of each meter that has been spare for too long."""
        found = []
        for aircraft, spare in self._spare.items():
            for meter, since_s in spare.items():
                if now_s - since_s < SPARE_S:
                    break
                found.append((aircraft, meter))
        return found
