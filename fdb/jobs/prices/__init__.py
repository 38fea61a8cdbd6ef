"""Loading, pulling and retracting prices."""
