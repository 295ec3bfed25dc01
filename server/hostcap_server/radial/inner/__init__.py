"""Sets of configurations that are acceptable as a whole. docs/inner-sets.md has the proofs."""
