"""MATPOWER cases, as MATLAB source or MAT-files."""
