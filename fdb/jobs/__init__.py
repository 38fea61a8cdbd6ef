"""One function per step: read the store, compute, publish."""
