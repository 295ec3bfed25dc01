"""What the services keep."""
