"""Moves a file of any size over UDP, as a series of requests."""
