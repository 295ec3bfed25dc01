"""What the gRPC servers share."""
