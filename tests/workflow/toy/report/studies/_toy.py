from matplotlib.figure import Figure

from normfield.report._tables import wide


def draw(tables):
    figure = Figure(figsize=(2, 2))
    figure.subplots().hist(tables["replicates"].query("metric == 'bias'")["value"])
    return {"errors": figure, "accuracy": wide(tables["summary"], ["bias", "mse"])}
