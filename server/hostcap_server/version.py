"""Which engine proved what is stored."""

# Raise it when stored answers may be wrong. Stored results of other versions are not reused.
ENGINE_VERSION = 1
# Raise it to ENGINE_VERSION when earlier vertices or cuts may be wrong: regions then drop them.
OLDEST_SOUND_ENGINE = 1
