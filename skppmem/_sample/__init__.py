"""One pass over a numeric table: weights, copies, redundant columns, rounding and outliers."""
