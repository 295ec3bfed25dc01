"""Sets of configurations that are acceptable as a whole. docs/certifier.md has the proofs."""
