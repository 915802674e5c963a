"""Which runs of EM to make: starts, moves, racing, samples of rows and the table of results."""
