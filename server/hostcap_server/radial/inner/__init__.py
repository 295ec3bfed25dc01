"""Sets of configurations that are proven acceptable as a whole. docs/certifier.md has the proofs."""
