"""Which engine proved what is stored."""

# Raise it when stored answers may be wrong. Stored results of other versions are not reused.
ENGINE_VERSION = 1
# Raise it to ENGINE_VERSION when an earlier verdict, vertex, cut or polytope may be wrong. Regions
# remember all of those, and then drop them.
OLDEST_SOUND_ENGINE = 1
