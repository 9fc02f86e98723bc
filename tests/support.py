"""Helpers for the tests of every package."""

import os
import socket
import time

import pytest


def wait_until(condition, timeout_s=60.0, what="the condition"):
    """Poll until `condition()` is true, and return its value."""
    end = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > end:
            pytest.fail(f"timed out waiting for {what}")
        time.sleep(0.02)
    return value


def require(present, what):
    """Skip where a tool is missing, except in CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
