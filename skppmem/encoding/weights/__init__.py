"""How much each column counts: not at all if it repeats another or is unrelated to all."""
