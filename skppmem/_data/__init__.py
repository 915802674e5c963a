"""What real tables need before a fit: wild rows, redundant columns, ties and subsamples."""
