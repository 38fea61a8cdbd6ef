"""The functions that `fdb` exports."""
