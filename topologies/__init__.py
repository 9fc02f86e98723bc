"""Describe the world: scenarios, orbits, flights, links and traffic."""
