"""The pages that show how heights agree with LiDAR, and biomass with plots."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...forest.agreement import Agreement
from ...io.report import Report, new_figure, number

Pairs = tuple[np.ndarray, np.ndarray]  # estimate and reference

NOTHING_HELD_OUT = (
    "The heights were fitted on all of this reference, so it cannot give an honest error. "
    "Validate against LiDAR of another part of the scene."
)

_COLOUR = "#2b6f8f"
_MOST_DOTS = 3000
_FEWEST_CELLS = 3
_CLASSES = 6
_R2 = (
    "R² is 1 less the squared error over the variance of the reference, so a bias lowers it. "
    "Bias is the estimate less the reference."
)


def height_report(
    names: tuple[str, str], pairs: dict[float, Pairs], headline: float, held_out: float
) -> Report:
    """`pairs` are by cell size; `held_out` is the share of the common area that they come from."""
    report = Report("Height validation")
    report.facts([("Heights", names[0]), ("Reference", names[1])])
    if not held_out:
        report.warning(NOTHING_HELD_OUT)
        return report
    if held_out < 1:
        report.success(
            f"The heights were fitted on reference data. All figures are from the {held_out:.0%} "
            "of the common area that was held out of the fit."
        )
    else:
        report.paragraph("No fit on this area is recorded, so all of it is used.")
    report.heading("Error by cell size")
    shown = {s: p for s, p in pairs.items() if s == headline or len(p[0]) >= _FEWEST_CELLS}
    _error_table(report, ("Cell (m)", "Cells", "m"), ((f"{s:g}", p) for s, p in shown.items()))
    report.paragraph(
        "Both rasters are averaged over the same pixels of each cell, and a cell counts if those "
        f"cover half of it. {_R2}"
    )
    if len(pairs[headline][0]):
        report.heading(f"Cells of {headline:g} m")
        report.figure(
            _agreement_figure(pairs[headline], "height", "m"),
            "Left: heights against the reference, with the line of equality. Right: their errors.",
        )
        classes = ((name, Agreement.of(*each)) for name, each in _by_class(*pairs[headline]))
        report.table(
            ["Reference (m)", "Cells", "RMSE (m)", "Bias (m)"],
            ((name, f"{a.pairs:,}", number(a.rmse), number(a.bias)) for name, a in classes),
        )
    return report


def biomass_report(facts: Iterable[tuple[str, str]], pairs: Pairs, warnings: list[str]) -> Report:
    report = Report("Biomass model")
    report.facts(facts)
    for warning in warnings:
        report.warning(warning)
    report.heading("Cross-validated error")
    report.paragraph(
        "The plots are split into up to eight compact groups, and each group is predicted by a "
        f"law fitted on the others. {_R2}"
    )
    _error_table(report, ("", "Plots", "Mg/ha"), [("Held out", pairs)])
    report.figure(
        _agreement_figure(pairs, "biomass", "Mg/ha"),
        "Left: held-out predictions against the plots, with the line of equality. "
        "Right: their errors.",
    )
    return report


def _error_table(
    report: Report, labels: tuple[str, str, str], rows: Iterable[tuple[str, Pairs]]
) -> None:
    first, counted, unit = labels
    found = ((name, Agreement.of(*pairs)) for name, pairs in rows)
    report.table(
        [first, counted, f"RMSE ({unit})", "RMSE (%)", f"Bias ({unit})", "R²"],
        (
            (
                name,
                f"{a.pairs:,}",
                number(a.rmse),
                number(a.relative_rmse, 1),
                number(a.bias),
                number(a.r2, 3),
            )
            for name, a in found
        ),
    )


def _by_class(estimate: np.ndarray, reference: np.ndarray) -> list[tuple[str, Pairs]]:
    """Split by round ranges of the reference, which shows whether tall canopies read low."""
    steps = np.outer(10.0 ** np.arange(4), [1, 2, 5]).ravel()
    step = steps[np.searchsorted(steps, np.ptp(reference) / _CLASSES)]
    classes = np.floor(reference / step)
    return [
        (f"{n * step:g} to {(n + 1) * step:g}", (estimate[classes == n], reference[classes == n]))
        for n in np.unique(classes)
    ]


def _agreement_figure(pairs: Pairs, quantity: str, unit: str) -> Any:
    estimate, reference = pairs
    figure = new_figure(8, 3.7)
    scatter, histogram = figure.subplots(1, 2)
    low, high = np.min(pairs), np.max(pairs)
    limits = low - 0.03 * (high - low) - 0.5, high + 0.03 * (high - low) + 0.5
    if len(estimate) <= _MOST_DOTS:
        scatter.plot(reference, estimate, ".", color=_COLOUR, alpha=0.6)
    else:
        density = scatter.hist2d(reference, estimate, 100, [limits] * 2, cmin=1, cmap="viridis")
        figure.colorbar(density[3], ax=scatter, label="Cells")
    scatter.plot(limits, limits, color="0.3", linewidth=1)
    scatter.set(xlim=limits, ylim=limits, aspect="equal")
    scatter.set(xlabel=f"Reference {quantity} ({unit})", ylabel=f"Estimated {quantity} ({unit})")
    errors = estimate - reference
    reach = max(np.quantile(np.abs(errors), 0.999), 0.5)
    bins = int(np.clip(2 * np.sqrt(len(errors)), 7, 61)) | 1
    histogram.hist(errors.clip(-reach, reach), bins, range=(-reach, reach), color=_COLOUR)
    histogram.axvline(0, color="0.3", linewidth=1)
    histogram.set(xlabel=f"Estimate less reference ({unit})", ylabel="Count")
    return figure
