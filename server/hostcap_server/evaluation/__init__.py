"""The CVaR of a network's limits at a configuration, whichever power flow solves it."""
