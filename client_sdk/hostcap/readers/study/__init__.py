"""The study file, and putting a study together from the files that it names."""
