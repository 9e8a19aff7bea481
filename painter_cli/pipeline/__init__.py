"""One reconstruction, or a batch of them."""
