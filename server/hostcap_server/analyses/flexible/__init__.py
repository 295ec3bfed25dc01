"""Flexible connections: curtailment, the capacity that it buys, and export limits."""
