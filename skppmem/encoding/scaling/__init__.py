"""Making the numbers comparable: their skewness, their batch effects and their units."""
