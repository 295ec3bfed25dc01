"""Turning a back end's numbers into checked proofs of acceptance or rejection."""
