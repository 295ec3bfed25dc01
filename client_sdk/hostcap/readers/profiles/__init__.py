"""Load and solar series: their times, their columns, and pairing them into scenarios."""
