"""The largest input that is taken. Each is far above real use."""

BUSES = 50_000
# Of each of: branches, sources, loads, generators and profiles.
ELEMENTS = 200_000
SITES = 10_000
SCENARIOS = 10_000_000
# Of an upload, and of any one file after decompression.
BYTES = 4 * 2**30
MESSAGE_BYTES = 64 * 2**20
NAME_LENGTH = 200
CAPACITY_MW = 1e6
