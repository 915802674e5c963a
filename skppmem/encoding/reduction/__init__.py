"""Replacing very many columns by a few components: sparse matrices, counts and text."""
