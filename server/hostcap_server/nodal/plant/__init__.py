"""Estimates of the power flow with one more plant, from the sensitivities of the base case."""
