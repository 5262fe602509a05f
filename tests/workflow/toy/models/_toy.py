import numpy as np


def trimmed_mean(sample, trim):
    return np.sort(sample)[trim : len(sample) - trim].mean()
