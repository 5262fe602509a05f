import numpy as np

from normfield.generators._normative import reference_cohort
from normfield.models._contract import Request
from normfield.models.normative._fit import fit
from normfield.models.normative._settings import Settings
from tests.models.normative.dense import SPEC


def simulated(subjects, seed=0, **spec):
    return reference_cohort(SPEC | spec, subjects, np.random.default_rng(seed))


def fitted(cohort, model="spatial", inference="auto", standardize=False, **settings):
    request = Request(model, "age + sex", inference, standardize)
    return fit(
        cohort, request, Settings(**{"proposals": 256, "points": 8, "null_draws": 0} | settings)
    )


def split(cohort, count):
    """The first ``count`` subjects, and the rest."""
    return cohort.take(cohort.subject_index < count), cohort.take(cohort.subject_index >= count)


def z_scores(model, cohort):
    """z_population, and z_change at later visits."""
    scores = model.predict(cohort, detect=False).scores(cohort.values)
    return scores["z_population"], scores.get("z_change", np.nan * cohort.values)[cohort.visit > 1]
