"""A user's own policy, named as `package.module:name`."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from mrsar.checker import check
from mrsar.errors import InputError, SaginError
from mrsar.policies.settings import PolicySettings
from mrsar.policies.tiers import TieredPolicy
from mrsar.problem import Decisions, Policy, SlotProblem


class CustomPolicy(TieredPolicy):
    """Gives the user's function one tier at a time, and checks and tidies each answer."""

    def __init__(self, name: str, settings: PolicySettings) -> None:
        super().__init__(name, settings)
        with _users_code(InputError, f"cannot load policy {name!r}"):
            found: Any = _find(name)
            self._policy: Policy = found() if isinstance(found, type) else found
        if not callable(self._policy):
            raise InputError(f"policy {name!r} is neither a function nor a class with __call__")

    def decide(self, problem: SlotProblem) -> Decisions:
        with _users_code(SaginError, f"policy {self.name!r} failed"):
            answer = self._policy(_private_copy(problem))
        check(problem, answer)
        report = {
            key: value.item() if isinstance(value, np.generic) else value
            for key, value in answer.report.items()
        }
        action, resource = np.array(answer.action, np.int64), np.array(answer.resource, np.int64)
        return Decisions(action, resource, report)


def _find(name: str) -> Policy:
    module, _, attribute = name.partition(":")
    if not all(word.isidentifier() for word in (*module.split("."), attribute)):
        raise ValueError("write it as package.module:name, with no folder and no .py")
    # Last on the path, so that a file in the working folder cannot hide an installed package.
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    return getattr(importlib.import_module(module), attribute)


@contextmanager
def _users_code(failure: type[SaginError], doing: str) -> Iterator[None]:
    """Report an exception with its line, and keep prints out of a command's JSON output."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        raise failure(f"{doing}: {type(error).__name__}: {error}{_place(error)}") from error


def _place(error: BaseException) -> str:
    machinery = (__file__, importlib.__file__, "<frozen")
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(machinery)]
    if not theirs:
        return ""
    # The deepest line in the policy's own file says more than one inside a library.
    line = [frame.lineno for frame in theirs if frame.filename == theirs[0].filename][-1]
    return f" ({theirs[0].filename}, line {line})"


def _private_copy(problem: SlotProblem) -> SlotProblem:
    """A policy may count down `capacity_bytes` in place; the checker must see the original."""
    arrays: dict[str, Any] = {
        name: value.copy()
        for name, value in problem._asdict().items()
        if isinstance(value, np.ndarray) and name != "stop"
    }
    return problem._replace(**arrays)
