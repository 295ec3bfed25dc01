"""The stores of studies, operations and regions, on SQLite or PostgreSQL."""
