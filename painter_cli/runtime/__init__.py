"""What the numerics run on: compiled kernels, threads, signals, and the limits of the machine."""
