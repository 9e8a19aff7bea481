"""Settings of a run: their schema, and TOML in and out."""
