"""The TEMP function's peer: sends every frame straight back, and stores nothing."""

import socket
import sys

_ETH_P_ALL = 3
_SO_RCVBUFFORCE = 33
BUFFER_BYTES = 8 << 20  # The kernel doubles it, which makes it the size of the function's ring.


def forward(interface: str) -> None:
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as port:
        port.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, BUFFER_BYTES)
        port.bind((interface, _ETH_P_ALL))
        print("ready", flush=True)
        while True:
            port.send(port.recv(2048))


if __name__ == "__main__":
    forward(sys.argv[1])
