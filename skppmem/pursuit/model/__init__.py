"""The Gaussian mixture that follows the chosen partition, and what it says of any row."""
