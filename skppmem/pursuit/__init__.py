"""The one call: from an encoded table to its clusters. Each folder uses only those before it.

- `items`: latent classes, for a table of categories and short scales.
- `space`: a sample of the rows, as distances are measured on them.
- `candidates`: the methods that propose partitions of it.
- `selection`: which partition the table itself supports.
- `model`: the mixture that follows a partition, and labels any row.
- `constraints`: what the user asks for, and the choice that meets it.
- `baseline`: a summary of the training rows, and how new rows compare with it.
- `report`: the summary and the HTML page.

`_steps.py`, `_refit.py` and `_edits.py` each join the first six into a `Clustering`. `_result.py`
makes a `FitResult` of that, from which the report is written.
"""

from skppmem.pursuit._cautions import ClusterWarning
from skppmem.pursuit._estimator import ProjectionPursuitClusterer

__all__ = ["ClusterWarning", "ProjectionPursuitClusterer"]
