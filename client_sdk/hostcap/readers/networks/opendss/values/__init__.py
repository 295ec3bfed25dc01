"""The circuit that OpenDSS holds, as plain values."""
