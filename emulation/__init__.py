"""Build a scenario in Mininet, drive its links and traffic, and measure what arrived."""
