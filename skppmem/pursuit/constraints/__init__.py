"""What the user asks for: counts, sizes, known labels, and the numbers of a previous fit."""
