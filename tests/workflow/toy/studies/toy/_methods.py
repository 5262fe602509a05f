import time

import numpy as np
from normfield.models._toy import trimmed_mean

from normfield.studies._contract import Row


def mean(data, settings, rng):
    time.sleep(settings["pause"])
    if data["replicate"] in settings["raise_at"]:
        raise FloatingPointError(f"no fit of a sample that starts with {data['sample'][0]}")
    error = trimmed_mean(data["sample"], settings["trim"]) - data["centre"]
    yield Row("bias", error)
    yield Row("mse", np.nan if data["replicate"] in settings["nan_at"] else error**2)
    for percent in (25, 75):
        value = np.percentile(data["sample"], percent)
        yield Row("value", value, "quantiles", (("percent", np.int64(percent)), ("kind", "NA")))


def lottery(data, settings, rng):
    error = rng.choice(data["sample"]) - data["centre"]
    return [Row("bias", error), Row("mse", error**2)]


METHODS = {"mean": mean, "lottery": lottery}
