"""The certifier service. It reaches the solver only over gRPC."""
