"""Metrics of held-out predictions, as functions of sums over cells.

Sums add up, so one pass gives each metric overall, by location and by site, and with each
subject left out in turn for a jackknife standard error. Each ``terms`` function returns
(visits, locations) arrays that are 0 in the cells that do not count.
"""

from collections.abc import Mapping

import numpy as np

from normfield.evaluate._metrics import Z95

Arrays = Mapping[str, np.ndarray]
Metrics = dict[str, tuple[np.ndarray, np.ndarray]]
"""Each metric's value, and the number of cells behind it."""


def z_terms(name: str, z: np.ndarray) -> dict[str, np.ndarray]:
    """For the moments and tail of scores that should be N(0, 1)."""
    square = z * z
    powers = {"1": z, "2": square, "3": square * z, "4": square * square}
    return _where(~np.isnan(z), name, powers | {"tail": np.abs(z) > Z95})


def mean_terms(
    observed: np.ndarray,
    mean: np.ndarray,
    log_density: np.ndarray,
    trivial: tuple[np.ndarray, np.ndarray],
) -> dict[str, np.ndarray]:
    """For explained variance and MSLL, against the training data's ``trivial`` mean and SD."""
    error, trivial_error = observed - mean, observed - trivial[0]
    unit = trivial[1] ** 2
    loss = -log_density - (np.log(2 * np.pi * unit) + trivial_error**2 / unit) / 2
    terms = {"error": error**2 / unit, "trivial": trivial_error**2 / unit, "loss": loss}
    return _where(np.isfinite(loss), "mean", terms)


def forecast_terms(name: str, error: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    """For the RMSE of errors, and the coverage of their 95% intervals where there is an SD."""
    squares = _where(~np.isnan(error), name, {"square": error**2})
    covered = {"covered": np.abs(error) <= Z95 * sd}
    return squares | _where(~np.isnan(error + sd), f"{name}_interval", covered)


def metrics(sums: Arrays) -> Metrics:
    """Every metric that these sums of terms allow; NaN where no cell counts."""
    values_and_counts: Metrics = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for name in ("z_population", "z_change"):
            if f"{name}.n" in sums:
                values_and_counts |= _calibration(name, sums)
        if "mean.n" in sums:
            n = sums["mean.n"]
            values_and_counts["explained_variance"] = (
                1 - sums["mean.error"] / sums["mean.trivial"],
                n,
            )
            values_and_counts["msll"] = sums["mean.loss"] / n, n
        if "density.n" in sums:
            values_and_counts["log_density"] = (
                sums["density.log"] / sums["density.n"],
                sums["density.n"],
            )
        for name in ("forecast", "last_visit", "reconstruction"):
            if f"{name}.n" in sums:
                n, intervals = sums[f"{name}.n"], sums[f"{name}_interval.n"]
                values_and_counts[f"{name}_rmse"] = np.sqrt(sums[f"{name}.square"] / n), n
                values_and_counts[f"{name}_coverage"] = (
                    sums[f"{name}_interval.covered"] / intervals,
                    intervals,
                )
    return values_and_counts


def leave_one_out(by_subject: Arrays) -> dict[str, np.ndarray]:
    """(subjects,) Each metric without each subject; NaN for a subject who adds nothing to it."""
    without = metrics({name: sums.sum() - sums for name, sums in by_subject.items()})
    own = metrics(by_subject)
    return {name: np.where(own[name][1] > 0, value, np.nan) for name, (value, _) in without.items()}


def jackknife(without: np.ndarray) -> float:
    """The standard error that leave-one-out values give. It allows for dependence in a subject."""
    values = without[~np.isnan(without)]
    return float(np.sqrt((len(values) - 1) * values.var())) if len(values) > 1 else np.nan


def _where(counts: np.ndarray, prefix: str, terms: Arrays) -> dict[str, np.ndarray]:
    kept = {f"{prefix}.{name}": np.where(counts, term, 0.0) for name, term in terms.items()}
    return {f"{prefix}.n": counts * 1.0, **kept}


def _calibration(name: str, sums: Arrays) -> Metrics:
    n = sums[f"{name}.n"]
    mean, second, third, fourth = (sums[f"{name}.{power}"] / n for power in "1234")
    m2 = np.where(n > 1, second - mean**2, np.nan)
    m3 = third - 3 * mean * second + 2 * mean**3
    m4 = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    values = {
        "mean": mean,
        "var": m2 * n / (n - 1),
        "tail": sums[f"{name}.tail"] / n,
        "skewness": m3 / m2**1.5,
        "kurtosis": m4 / m2**2 - 3,
    }
    return {f"{name}_{key}": (value, n) for key, value in values.items()}
