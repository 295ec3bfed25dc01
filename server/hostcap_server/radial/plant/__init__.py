"""The power flow with one more plant, enclosed from the base case by a walk along its path."""
