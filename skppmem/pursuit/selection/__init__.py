"""What the table shows by itself: gaps, the vote, the neighbour graph, and one cluster."""
