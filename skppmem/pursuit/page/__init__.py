"""The report to hand over: one HTML page, for a reader who knows no statistics."""

from skppmem.pursuit.page._content import page

__all__ = ["page"]
