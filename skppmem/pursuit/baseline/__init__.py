"""A summary of the training rows, and how new rows compare with it."""
