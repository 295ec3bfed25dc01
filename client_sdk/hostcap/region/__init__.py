"""Deciding configurations from what was proven, in the certifier or in the caller's process."""
