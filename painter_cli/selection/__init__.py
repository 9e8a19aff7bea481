"""Which star, which of its data, and what its VISPHI means."""
