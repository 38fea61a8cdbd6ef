"""The settings file, fdb.toml."""
