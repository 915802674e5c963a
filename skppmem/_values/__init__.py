"""Values out of any container, and what text means as a level, a number or a date."""
