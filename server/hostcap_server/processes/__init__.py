"""Worker processes, for work that may have to be killed or that may crash."""
