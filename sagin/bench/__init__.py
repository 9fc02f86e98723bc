"""Benchmarks: one module for each `sagin bench` suite."""
