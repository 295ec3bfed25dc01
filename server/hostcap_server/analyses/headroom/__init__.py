"""The largest single new plant, or load, at each bus."""
