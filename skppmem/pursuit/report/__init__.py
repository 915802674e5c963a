"""What a fit tells its reader: the summary, and the HTML page."""
