"""Many reconstructions over an archive, each in a process of its own."""
