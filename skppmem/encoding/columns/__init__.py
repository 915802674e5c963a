"""ColumnSpec a table: what each column holds, and its values as numbers."""
