"""What `adapt` leaves of a site's effect, on the sites of `openneuro_fs`.

python benchmarks/sites.py

A site's people are dealt into groups. Each group in turn serves as the controls, and the others
are scored. Every person is thus a control once, so the groups' chance errors cancel in the bias.
"""

from collections.abc import Iterator
from dataclasses import replace

import _heldout  # noqa: F401 (silences the notes)
import numpy as np
from _shared import show
from _tables import table

import normfield
from normfield import Cohort

CONTROLS, LARGE = 20, 80
MEASURES = ("thickness", "subcortical")


def fitted(reference: Cohort) -> object:
    return normfield.fit(reference, options={"null_draws": 0, "proposals": 128})._saved.fitted


def adapted_scores(model: object, site: Cohort, controls: int, deals: int = 1) -> np.ndarray:
    """(groups, scored people, regions) The z_population of those outside each group."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(deals):
        order = rng.permutation(len(site))[: len(site) // controls * controls]
        for group in order.reshape(-1, controls):
            rest = site.take(np.setdiff1d(order, group))
            prediction = model.adapt(site.take(np.sort(group)), 0).predict(rest, detect=False)
            scores.append(prediction.population.score(rest.values))
    return np.array(scores)


def by_size(cohort: Cohort) -> list[str]:
    names, sizes = np.unique(cohort.site, return_counts=True)
    return [name for size, name in sorted(zip(sizes, names, strict=True))[::-1] if size >= LARGE]


def offsets(measure: str) -> Iterator[tuple]:
    """The largest site is the new one. Offsets are in its own SDs, added to the measurements."""
    cohort = table(f"openneuro_fs {measure}")
    new, *others = by_size(cohort)
    site, regions = cohort.take(cohort.site == new), np.arange(len(cohort.space))
    # Volumes cannot fall by 3 SDs and stay positive, so every pattern raises them.
    patterns = {"all regions": regions >= 0, "half": regions % 2 == 0, "one": regions == 8}
    for kept in (np.isin(cohort.site, others[:2]), cohort.site != new):
        model = fitted(cohort.take(kept))
        for name, pattern in patterns.items():
            cells = []
            for size in (0.5, 1, 3):
                moved = replace(site, values=site.values + size * pattern * site.values.std(axis=0))
                bias = np.nanmean(adapted_scores(model, moved, CONTROLS), axis=(0, 1))
                cells.append(f"{bias[pattern].mean():+.3f} ({np.abs(bias).max():.3f})")
            yield measure, len(model.sites()), name, *cells


def left_out(measure: str, bought: dict) -> Iterator[tuple]:
    """Each large site is left out of the fit. Also gathers what each number of controls buys."""
    cohort = table(f"openneuro_fs {measure}")
    for name in by_size(cohort):
        model, site = fitted(cohort.take(cohort.site != name)), cohort.take(cohort.site == name)
        scores = {n: adapted_scores(model, site, n) for n in bought if len(site) >= 2 * n}
        for number, z in scores.items():
            shared = np.nanmean(z, axis=1) ** 2 - np.nanvar(z, axis=1, ddof=1) / z.shape[1]
            bought[number].append([shared.mean(), np.nanmean(z**2), np.mean(np.abs(z) > 1.96)])
        z, ages = scores[CONTROLS], site.covariates["age"]
        bias = np.nanmean(z, axis=(0, 1))
        figures = f"{bias.mean():+.3f}", f"{np.abs(bias).max():.3f}", f"{np.nanvar(z):.2f}"
        yield measure, name, len(site), f"{ages.min():.0f}-{ages.max():.0f}", *figures


if __name__ == "__main__":
    header = ("Measure", "Sites fitted", "Offset in", "0.5 SD", "1 SD", "3 SD")
    title = "Bias in z where the offset is (and in the worst region)"
    show(title, header, (row for measure in MEASURES for row in offsets(measure)))
    bought = {5: [], 10: [], CONTROLS: [], 50: []}
    header = ("Measure", "Site", "People", "Ages", "Bias", "Worst region", "Variance")
    show("Each large site left out", header, (r for m in MEASURES for r in left_out(m, bought)))
    means = {number: np.mean(rows, axis=0) for number, rows in bought.items()}
    rows = [(n, f"{np.sqrt(a):.2f}", f"{b:.2f}", f"{c:.1%}") for n, (a, b, c) in means.items()]
    show("What controls buy", ("Controls", "Shared error", "Mean square", "Beyond 1.96"), rows)
