"""One pass over a table: weights, copies, holes, redundant columns, rounding and wild rows."""
