"""The largest input that is taken. Each is far above real use."""

BUSES = 50_000
# Of each of: branches, sources, loads, generators and profiles.
ELEMENTS = 200_000
SITES = 10_000
SCENARIOS = 10_000_000
# Of all studies in one request for a fleet's headroom, whose answer must fit in a message.
FLEET_BUSES = 200_000
# Rows of a long table, which has one for each meter and time.
READINGS = 100_000_000
CANDIDATES = 1_000_000
# Of an upload.
BYTES = 4 * 2**30
FEEDER_BYTES = 256 * 2**20
MESSAGE_BYTES = 64 * 2**20
# Of one file, after decompression.
FILE_BYTES = 2**30
# Of a load or solar table in delimited text, which is read in pieces.
SERIES_FILE_BYTES = 4 * 2**30
CASE_BYTES = 64 * 2**20
STUDY_FILE_BYTES = 4 * 2**20
# Of a worksheet or a Parquet file.
CELLS = 200_000_000
# Of brackets in a MATPOWER case, and of objects in JSON.
NESTING = 50
# Of a terminal of a circuit's element, and the terminals of one.
CONDUCTORS = 100
CURVE_POINTS = 100
# Of an OpenDSS script, with all that it redirects to.
SCRIPT_LINES = 5_000_000
SCRIPT_SECONDS = 300
NAME_LENGTH = 200
CAPACITY_MW = 1e6
