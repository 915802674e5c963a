"""What clusters are: profiles and rules, for any labels."""

from skppmem.explain._profiles import profile

__all__ = ["profile"]
