"""Keeps a way back from the server to each aircraft, over a bearer that is up."""

from controller.southbound.rules import Rules
from controller.southbound.switches import Receipt, Switch
from mrsar.network import Links

WORTH_MOVING = 2.0  # times the present rate


class Replies:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._ground: Switch | None = None
        self._resource: dict[int, int] = {}  # for each aircraft, as installed

    def steer(self, ground: Switch, links: Links, later: Links) -> None:
        """Move the aircraft whose way back is down, soon to end, or much slower than another."""
        if ground is not self._ground:
            self._ground, self._resource = ground, {}
        data = b""
        for aircraft in range(len(links.start) - 1):
            usable = _up(links, aircraft)
            usable = usable & _up(later, aircraft) or usable
            if not usable:
                continue
            best = max(sorted(usable), key=lambda resource: links.rate_bps[resource])
            present = self._resource.get(aircraft)
            if (
                present not in usable
                or links.rate_bps[best] > WORTH_MOVING * links.rate_bps[present]
            ):
                self._resource[aircraft] = best
                data += self._rules.reply(aircraft, best)
        if data:
            ground.write(data, then=self._on_receipt)

    def _on_receipt(self, receipt: Receipt) -> None:
        if receipt.refused:
            self._resource.clear()  # The next slot sends them all again.


def _up(links: Links, aircraft: int) -> set[int]:
    rows = slice(links.start[aircraft], links.start[aircraft + 1])
    return set(links.resource[rows][links.up[rows]].tolist())
