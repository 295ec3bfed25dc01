"""OpenDSS scripts. `script` runs one in OpenDSS, and `values` takes the circuit that it leaves."""
