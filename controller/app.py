"""The Ryu app: `ryu-manager controller.app`. Its handlers only pass events on."""

import gc
import logging
import os
import signal
import socket
import sys
from ipaddress import ip_address
from typing import Any

import eventlet
from eventlet import tpool

from controller.config import Config
from controller.framework import (
    App,
    cfg,
    events,
    handle_at_once,
    handler,
    hub,
    ofp,
    take_over_web_apps,
)
from controller.orchestrator import Orchestrator
from controller.rest.server import serve
from controller.southbound.dataplane import DataPlane
from mrsar.errors import InputError, SaginError

log = logging.getLogger(__name__)

CONNECTED = handler.MAIN_DISPATCHER
MESSAGES = [
    events.EventOFPBarrierReply,
    events.EventOFPErrorMsg,
    events.EventOFPFlowStatsReply,
    events.EventOFPMeterConfigStatsReply,
    events.EventOFPPacketIn,
    events.EventOFPPortStatsReply,
    events.EventOFPPortStatus,
]


def _check_openflow_listener() -> None:
    """The framework would only log these faults, and leave us running with no switches."""
    conf = cfg.CONF
    secure = conf.ctl_privkey and conf.ctl_cert
    for path in filter(None, (conf.ctl_privkey, conf.ctl_cert, conf.ca_certs)):
        if not os.access(path, os.R_OK):
            raise InputError(f"{path}: cannot read this key or certificate")
    port = (conf.ofp_ssl_listen_port if secure else conf.ofp_tcp_listen_port) or ofp.OFP_TCP_PORT
    host = conf.ofp_listen_host
    if "/" in host:  # a Unix socket
        return
    try:
        family, *_, address = socket.getaddrinfo(host or "0.0.0.0", port)[0]
        if not (ip_address(address[0]).is_loopback or (secure and conf.ca_certs)):
            raise InputError(
                f"listening for switches on {host} needs --ctl-privkey, --ctl-cert and --ca-certs"
            )
        eventlet.listen(address, family, reuse_port=False).close()
    except OSError as error:
        raise SaginError(f"cannot listen for switches on {host}:{port}: {error}") from error


def _tune_interpreter() -> None:
    # The engine and the journal run in real threads. With the default of 5 ms, each of their
    # many short waits for the GIL would last that long whenever the event loop is busy.
    sys.setswitchinterval(0.0002)
    # One each for the engine, the journal and a reader. Every further thread would keep a heap.
    tpool.set_num_threads(3)
    # Records hold no cycles, yet their turnover would set off long collections in mid-slot.
    # The slot loop runs those itself, between slots.
    gc.collect()
    gc.freeze()
    gc.set_threshold(5_000, 1_000_000, 1_000_000)


class SaginController(App):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        conf = cfg.CONF
        try:
            config = Config.from_environment(os.environ)
            self._orchestrator = Orchestrator(config)
            neighbour = take_over_web_apps()
            self._server = serve(self._orchestrator, conf.wsapi_host, conf.wsapi_port, neighbour)
            if config.dataplane != "none":
                _check_openflow_listener()
        except SaginError as error:
            print(f"sagin: {error}", file=sys.stderr, flush=True)
            os._exit(2 if isinstance(error, InputError) else 1)
        plane = self._orchestrator.plane
        self._plane = plane if isinstance(plane, DataPlane) else None
        self._signalled = False

    def start(self) -> Any:
        super().start()
        for warning in self._orchestrator.world.warnings:
            log.warning(warning)
        if self._plane:
            handle_at_once(MESSAGES, self._plane.switches.receive)
        _tune_interpreter()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        self._orchestrator.start()
        eventlet.spawn(self._server.run)
        return hub.spawn(self._run_until_signal)

    def _on_signal(self, *_: Any) -> None:
        self._signalled = True  # A handler can interrupt the hub itself, so it must not block.

    def _run_until_signal(self) -> None:
        while not self._signalled:
            eventlet.sleep(0.1)
        self._orchestrator.stop()
        self._server.stop()
        log.info("stopped")
        logging.shutdown()
        os._exit(0)  # The framework's listeners have no way to stop.

    @handler.set_ev_cls(events.EventOFPStateChange, [CONNECTED, handler.DEAD_DISPATCHER])
    def _on_state(self, event: Any) -> None:
        if self._plane and event.state == CONNECTED:
            self._plane.switches.connect(event.datapath)
        elif self._plane:
            self._plane.switches.disconnect(event.datapath)
