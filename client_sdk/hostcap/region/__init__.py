"""Deciding configurations from vertices and cuts, in the certifier or in the caller's process."""
