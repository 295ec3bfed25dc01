"""Measurements of hostcap beside its peers, in one run."""
