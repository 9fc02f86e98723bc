"""The controller's engine on a whole scenario, without packets."""

from sagin.simulator.results import Result, read_result, write_result
from sagin.simulator.run import simulate

__all__ = ["Result", "read_result", "simulate", "write_result"]
