"""The feeder as arrays, its power flow over all scenarios, and the CVaR of its limits."""
