"""Latent classes in the one call, for a table whose columns are nearly all items.

Distances say little about such rows, so latent classes are fitted beside the vote. They take its
place unless its clusters, with smooth traits within them, explain the answers better.
"""
