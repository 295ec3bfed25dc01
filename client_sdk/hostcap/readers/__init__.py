"""Reading the files that users have. Each reader raises InvalidInputError, naming file and line."""
