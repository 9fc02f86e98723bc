"""The function's end of the control socket. No client, however slow, makes it wait."""

import logging
import os
import selectors
import socket
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from vnf_temp import protocol
from vnf_temp.errors import VnfError
from vnf_temp.store import Store

log = logging.getLogger(__name__)

MAX_STRANGERS = 8  # connections that have not yet shown the secret


class Listener:
    """Registers itself and its connections with the selector; each key's data is its handler."""

    def __init__(
        self, path: Path, secret: str, store: Store, selector: selectors.BaseSelector
    ) -> None:
        self._path = path
        self._secret = secret
        self._store = store
        self._selector = selector
        self._strangers: list[_Connection] = []
        self._last_refusal = ""
        self._socket = _listen(path)
        selector.register(self._socket, selectors.EVENT_READ, self._accept)

    def close(self) -> None:
        self._socket.close()
        self._path.unlink(missing_ok=True)

    def _accept(self) -> None:
        try:
            accepted, _ = self._socket.accept()
        except OSError:
            return
        self._strangers = [each for each in self._strangers if each.open and not each.trusted]
        if len(self._strangers) >= MAX_STRANGERS:
            self._strangers.pop(0).close()
        self._strangers.append(_Connection(accepted, self._selector, self._answer))

    def _answer(self, line: bytes) -> tuple[bytes, bool]:
        """The answer to a request, and whether the request was obeyed."""
        try:
            command = protocol.decode_request(line, self._secret)
        except VnfError as error:
            if str(error) != self._last_refusal:  # A client that keeps trying fills no log.
                log.warning("%s: refused a request: %s", self._path, error)
            self._last_refusal = str(error)
            return protocol.encode_answer(error), False
        answer = self._store.obey(command) if command else self._store.inventory()
        return protocol.encode_answer(answer), True


class _Connection:
    """Reads no further request until the last answer has been taken."""

    def __init__(
        self,
        accepted: socket.socket,
        selector: selectors.BaseSelector,
        answer: Callable[[bytes], tuple[bytes, bool]],
    ) -> None:
        self.open = True
        self.trusted = False
        self._socket = accepted
        self._selector = selector
        self._answer = answer
        self._received = bytearray()
        self._unsent = bytearray()
        accepted.setblocking(False)
        selector.register(accepted, selectors.EVENT_READ, self._serve)

    def close(self) -> None:
        if self.open:
            self.open = False
            self._selector.unregister(self._socket)
            self._socket.close()

    def _serve(self) -> None:
        try:
            with suppress(BlockingIOError):
                if not self._unsent:
                    self._read()
                self._reply()
        except (OSError, VnfError):
            self.close()
        else:
            events = selectors.EVENT_WRITE if self._unsent else selectors.EVENT_READ
            self._selector.modify(self._socket, events, self._serve)

    def _read(self) -> None:
        chunk = self._socket.recv(1 << 16)
        self._received += chunk
        if not chunk or len(self._received) > protocol.MAX_REQUEST_BYTES:
            raise VnfError("the client has left, or its request is too long")

    def _reply(self) -> None:
        while True:
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent)]
            end = self._received.find(b"\n") + 1
            if not end:
                return
            answer, self.trusted = self._answer(bytes(self._received[:end]))
            del self._received[:end]
            if not self.trusted:
                self._socket.send(answer)
                raise VnfError("the request was refused")
            self._unsent += answer


def _listen(path: Path) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    mask = os.umask(0o077)  # Only this user may connect, from the first instant.
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_if_stale(path)
        listener.bind(str(path))
    except OSError as error:
        listener.close()
        raise VnfError(f"{path}: cannot listen: {error.strerror or error}") from None
    finally:
        os.umask(mask)
    listener.listen()
    listener.setblocking(False)
    return listener


def _remove_if_stale(path: Path) -> None:
    """A killed function leaves its socket behind. Anything else at the path is left alone."""
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            try:
                probe.connect(str(path))
            except ConnectionRefusedError:
                path.unlink()
