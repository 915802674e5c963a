"""What a fit tells of itself: the table of counts, the summary and the warnings."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skppmem._base import data_lines
from skppmem._utils.criteria import CRITERIA, adjusted_bic
from skppmem._utils.numerics import descending_order, ranks_of
from skppmem._utils.summary import Summary, counted, percent, shortened, table, wrapped
from skppmem._utils.typing import Array
from skppmem._utils.validation import warn
from skppmem.classes._reading import Reader
from skppmem.classes._search import CountFit
from skppmem.classes._terms import TermLayout
from skppmem.encoding._report import kind_lines, missing_value_lines
from skppmem.explain._formatting import amount

# The summary shows so many of each class's most telling items.
_TELLING_ITEMS = 3

# A column's name or a level stays whole up to this length, since a summary's lines are wrapped.
_LONGEST_NAME = 100


def results_table(
    fits: dict[int, CountFit | str], layout: TermLayout, n_rows: float, shift: float, criterion: str
) -> dict[str, Array]:
    """Build ``selection_results_``. The ``shift`` takes a log-likelihood to the table's units."""
    rows = []
    for count, fit in fits.items():
        row: dict[str, Any] = {"n_components": count, "n_parameters": layout.n_parameters(count)}
        if isinstance(fit, CountFit):
            row["log_likelihood"] = fit.log_likelihood + shift
            row |= {name: score - 2 * shift for name, score in fit.scores.items()}
            row["sabic"] = adjusted_bic(row["log_likelihood"], row["n_parameters"], n_rows)
            row["entropy"] = fit.entropy
            row["smallest_class"] = fit.classes.weights.min()
            row["starts_at_best"] = fit.starts_at_best
            row |= {"n_iter": fit.n_iter, "converged": fit.converged, "reason": ""}
        else:
            figures = ["log_likelihood", *CRITERIA, "sabic", "entropy", "smallest_class"]
            row |= dict.fromkeys(figures, np.nan)
            row |= {"starts_at_best": 0, "n_iter": 0, "converged": False, "reason": fit}
        rows.append(row)
    results = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    results["rank"] = ranks_of(results[criterion]) + 1
    return results


def failure_message(fits: dict[int, CountFit | str]) -> str:
    count, reason = next(iter(fits.items()))
    return f"{count} classes cannot be fitted to X: {reason}. Ask for fewer n_components."


def identification_notes(layout: TermLayout, counts: list[int], n_rows: float) -> list[str]:
    """Say so if some of the sorted ``counts`` have more parameters than the table can identify."""
    if layout.n_numbers:
        return []
    for count in counts:
        n_parameters = layout.n_parameters(count)
        if not layout.identifies(count):
            limit = f"the table of all possible answers has {layout.n_free_cells} free cells"
        elif n_parameters > n_rows and count > 1:
            limit = f"X has {n_rows:g} rows"
        else:
            continue
        return [
            f"{count} classes have {n_parameters} parameters, more than the table can identify: "
            f"{limit}. Quite other classes may then fit as well. Use fewer than {count} classes, "
            "or more data."
        ]
    return []


def warn_of_unconverged(results: dict[str, Array], max_iter: int) -> None:
    counts = results["n_components"][~results["converged"] & (results["reason"] == "")]
    if len(counts):
        warn(
            f"EM for {', '.join(map(str, counts))} classes did not converge in "
            f"max_iter={max_iter} iterations. Raise max_iter or tol.",
            ConvergenceWarning,
        )


def report(model: Any) -> Summary:
    reader: Reader = model._reader
    classes = (
        "1 latent class" if model.n_components_ == 1 else f"{model.n_components_} latent classes"
    )
    head = [
        f"{classes} in {counted(len(reader.columns), 'item')}, "
        f"with {model.n_parameters_} parameters",
        f"Log-likelihood {model.log_likelihood_:.2f}, BIC {model.bic_:.2f}",
        *_class_lines(model),
    ]
    tail = [
        *_caveats(model),
        *kind_lines(reader.schema, reader.kinds),
        *missing_value_lines(reader.schema),
        *data_lines(model),
    ]
    return Summary("\n".join([wrapped(head), *_count_lines(model), wrapped(tail)]))


def _class_lines(model: Any) -> list[str]:
    if model.n_components_ == 1:
        return []
    profiles = model.profiles_
    lines = []
    for g, weight in enumerate(model.weights_):
        rows = np.flatnonzero(profiles["cluster"] == g)
        # A class is known by the answers that it gives, and by its high or its low numbers.
        is_number = np.array([level is None for level in profiles["level"][rows]])
        effects = profiles["effect"][rows]
        strengths = np.where(is_number, np.abs(effects), effects).round(9)
        phrases: dict[Any, str] = {}
        for row in rows[descending_order(strengths)]:
            if len(phrases) < _TELLING_ITEMS and profiles["column"][row] not in phrases:
                phrases[profiles["column"][row]] = _phrase(model, row)
        lines.append(f"{g}: {weight:.1%}  {', '.join(phrases.values())}")
    return [*lines, "Above: each class's most telling figures, and the table's in brackets."]


def _phrase(model: Any, row: int) -> str:
    profiles = model.profiles_
    column, level, value, overall = (
        profiles[name][row] for name in ("column", "level", "value", "overall")
    )
    name = shortened(column, _LONGEST_NAME)
    if level is not None:
        return f"{name} {shortened(level, _LONGEST_NAME)} {percent(value)} ({percent(overall)})"
    reader: Reader = model._reader
    i = [reader.schema.name(j) for j in reader.numbers].index(column)
    spec = reader.schema.spec(reader.numbers[i])
    variance = reader.items.units[i] ** 2
    return f"{name} {amount(value, spec, variance)} ({amount(overall, spec, variance)})"


def _count_lines(model: Any) -> list[str]:
    results = model.selection_results_
    formats = {
        "n_components": ("classes", "d"),
        "n_parameters": ("parameters", "d"),
        "log_likelihood": ("log-likelihood", ".2f"),
        "bic": ("BIC", ".1f"),
        "aic": ("AIC", ".1f"),
        "sabic": ("adj. BIC", ".1f"),
        "entropy": ("entropy", ".2f"),
        "smallest_class": ("smallest", ".1%"),
        "starts_at_best": ("starts at best", "d"),
    }
    cells = [
        [format(results[name][row], style) for name, (_, style) in formats.items()]
        for row in np.flatnonzero(results["reason"] == "")
    ]
    return table([head for head, _ in formats.values()], cells)


def _caveats(model: Any) -> list[str]:
    results = model.selection_results_
    counts = results["n_components"]
    lines = [
        f"Not fitted with {count} classes: {reason}"
        for count, reason in zip(counts, results["reason"], strict=True)
        if reason
    ]
    if len(counts) > 1:
        lines.append(f"Chosen by {model.criterion.upper()}; n_components sets the count.")
    if len(counts) > 1 and model.n_components_ == counts.max():
        may_be_more = model._classes.layout.identifies(model.n_components_ + 1)
        remedy = "Set n_components higher" if may_be_more else "The table can identify no more"
        lines.append(f"That is the largest count that was tried. {remedy}.")
    if results["starts_at_best"][results["rank"].argmin()] == 1 and model.n_components_ > 1:
        lines.append("Only one start reached this fit, so there may be a better. Raise n_init.")
    return lines
