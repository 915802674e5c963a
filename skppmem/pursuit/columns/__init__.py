"""The kinds of column that a table can have, and how each becomes numbers."""
