"""How a frame names the request that it belongs to.

The aircraft's switch writes a 40-bit ticket into the destination MAC address, so the function
reads nothing else of a frame.
"""

TICKETS = 1 << 40
MIN_FRAME_BYTES = 34  # an Ethernet and an IPv4 header
MAX_FRAME_BYTES = 1900
_PREFIX = 0x06  # unicast and locally administered


def ticket_mac(ticket: int) -> bytes:
    return bytes([_PREFIX]) + ticket.to_bytes(5)


def ticket_of(frame: bytes) -> int | None:
    """The frame's ticket, or None if it has none or is of a size that is never stored."""
    if MIN_FRAME_BYTES <= len(frame) <= MAX_FRAME_BYTES and frame[0] == _PREFIX:
        return int.from_bytes(frame[1:6])
    return None
