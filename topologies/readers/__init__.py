"""Readers of users' files. Each gives the clean result, or a message that names the cause."""
