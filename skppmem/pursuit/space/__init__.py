"""The rows as the proposers and the vote see them, and quick ways to partition those."""
