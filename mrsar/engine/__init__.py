"""The rolling engine: slot number, arrivals and link state in, decisions out."""

from mrsar.engine.outcome import Outcome
from mrsar.engine.rolling import Engine

__all__ = ["Engine", "Outcome"]
