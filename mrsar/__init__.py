"""Decide: the slot problem, the policies and the rolling engine. No I/O and no clock."""
