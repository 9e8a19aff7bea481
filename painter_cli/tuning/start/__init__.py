"""The search for a first image."""
