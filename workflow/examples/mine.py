"""An example of a method and a generator of your own. Edit it, and run:

normfield run -c2 normative --configfile mine.yaml
"""

import numpy as np

import normfield


def fit(reference, options, rng):
    """A regression on age in each region, with a shrunken mean residual as the subject's map.

    Args:
        reference: The normfield.Cohort of reference subjects.
        options: This method's other keys in the config.
        rng: A NumPy generator, for any random numbers that the method needs.
    """
    shrink = options.get("shrink", 0.5)
    coefficients = np.linalg.lstsq(design(reference), reference.values)[0]
    residual = reference.values - design(reference) @ coefficients
    sd = residual.std(axis=0, ddof=len(coefficients))

    def predict(cohort):
        expected = design(cohort) @ coefficients  # visits x regions
        totals = np.add.reduceat(cohort.values - expected, cohort.first_rows)  # subjects x regions
        return normfield.Prediction(
            expected=expected,
            expected_sd=np.broadcast_to(sd, expected.shape),
            deviation=shrink * totals / cohort.visit_counts[:, None],
        )

    return predict


def design(cohort):
    return np.column_stack([np.ones(len(cohort)), cohort.time])


def simulate(visits, options, rng):
    """Measurements with heavy tails, and the truth behind them.

    Args:
        visits: A normfield.Cohort with the scenario's subjects, ages and regions, and no values.
        options: The scenario's design, with any keys of your own.
        rng: A NumPy generator.
    """
    shape = visits.values.shape
    mean = np.broadcast_to(5 - 0.03 * visits.time[:, None], shape)
    deviation = 0.6 * rng.standard_normal((len(visits.subjects), shape[1]))
    noise = options["sigma"] * rng.standard_t(options.get("df", 5), shape)
    values = mean + deviation[visits.subject_index] + noise
    return values, normfield.Prediction(expected=mean, deviation=deviation)
