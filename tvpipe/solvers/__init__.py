"""Arrays in, a solution and its convergence out. Arrays are [channel, z, y, x]."""
