"""Reading a table as people have it: the kind of each column, and its codes."""
