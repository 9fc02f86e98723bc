"""The one failure that this package reports to its callers."""


class VnfError(Exception):
    """The function could not start, could not be reached, or refused a message."""
