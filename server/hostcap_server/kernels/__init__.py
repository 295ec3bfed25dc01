"""What compiled code is built with: compiling and caching, vector lanes, and threads."""
