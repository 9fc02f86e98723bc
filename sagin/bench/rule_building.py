"""Prints the time to make one request's rule: from a template, and as the framework builds it."""

import json
import timeit

from controller.southbound.messages import serialise
from controller.southbound.rules import Shape, flow_rule, flow_template

REPEATS = 2000


def main() -> None:
    shape, values = Shape("udp", False, False, None, 0, 0), (1, 5, 1024, 16, 1, 2, 1024, 9000)
    template = flow_template(*shape)
    ways = {
        "template_rule_us": lambda: template.fill(1, *values),
        "framework_rule_us": lambda: serialise(flow_rule(shape, *values), 1),
    }
    times_us = {
        name: timeit.timeit(way, number=REPEATS) / REPEATS * 1e6 for name, way in ways.items()
    }
    print(json.dumps(times_us))


if __name__ == "__main__":
    main()
