"""Running a script, so that OpenDSS sees only commands that build or solve a circuit."""
