"""What the report, status and the Python interface ask."""
