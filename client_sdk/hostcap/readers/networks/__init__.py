"""Networks, in each format that is read."""
