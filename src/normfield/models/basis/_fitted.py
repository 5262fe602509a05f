"""The fitted spatial basis model."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from normfield._errors import InputError, listing
from normfield.cohort import Cohort
from normfield.inference import summarise
from normfield.models._contract import Fitted
from normfield.models.basis._encoder import Encoder
from normfield.models.basis._probit import Classifier
from normfield.prediction import Prediction

if TYPE_CHECKING:
    import xarray as xr

_ASSESSMENTS = ("functions", "orders", "holdout", "auroc")
_SHOWN = 6  # The leading functions whose maps and chains go to the report.


class LabelledClassifier(NamedTuple):
    """A classifier of the weights, and its negative and positive class."""

    classifier: Classifier
    classes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class FittedBasis(Fitted):
    """The kept functions, in ranked order, with their prior. All in the data's units.

    Attributes:
        weight_sd: (chains, draws, functions) Prior SDs; empirical Bayes has a single draw.
        noise_sd: (chains, draws).
        facts: The diagnostics.
        assessment: Tables that were made during the fit, named as in ``_ASSESSMENTS``.
    """

    regions: tuple[str, ...]
    functions: tuple[str, ...]
    encoder: Encoder
    weight_sd: np.ndarray
    noise_sd: np.ndarray
    facts: dict[str, Any]
    assessment: dict[str, pd.DataFrame]
    labelled_classifier: LabelledClassifier | None = None

    def predict(self, cohort: Cohort) -> Prediction:
        encoding = self.encoder.encode(cohort.values)
        who = pd.DataFrame({"subject": cohort.subject, "visit": cohort.visit, "time": cohort.time})
        described = self._described(cohort)
        tables = {
            name: pd.concat([described, pd.DataFrame(values, columns=self.functions)], axis=1)
            for name, values in (("weights", encoding.weights), ("weights_sd", encoding.weights_sd))
        }
        tables["explained"] = who.assign(explained_variance=encoding.explained)
        if self.labelled_classifier is not None:
            probability = self.labelled_classifier.classifier.probability(encoding.weights)
            label = {"class": self.labelled_classifier.classes[1]}
            tables["classification"] = who.assign(**label, probability=probability)
        return Prediction(fitted=encoding.fitted, fitted_sd=encoding.fitted_sd, tables=tables)

    def _described(self, cohort: Cohort) -> pd.DataFrame:
        """The columns that stand before the weights, so that they can be read as a cohort."""
        if clash := [name for name in cohort.covariates if name in self.functions]:
            raise InputError(f"The column {listing(clash)} has a basis function's name. Rename it.")
        table = pd.DataFrame({"subject": cohort.subject, "time": cohort.time})
        others = cohort.covariates.drop(columns=list(table), errors="ignore")
        return pd.concat([table, others.reset_index(drop=True)], axis=1)

    def _draws(self) -> dict[str, np.ndarray]:
        weights = {f"weight_sd[{n}]": self.weight_sd[..., m] for m, n in enumerate(self.functions)}
        return {"noise_sd": self.noise_sd, **weights}

    def summary(self) -> pd.DataFrame:
        draws = self._draws()
        if self.noise_sd.size > 1:
            return summarise(draws)
        points = {"parameter": list(draws), "mean": [value.item() for value in draws.values()]}
        return pd.DataFrame(points).assign(sd=np.nan, q025=np.nan, q975=np.nan)

    def diagnostics(self) -> dict[str, Any]:
        return self.facts

    def images(self) -> dict[str, np.ndarray]:
        """(locations, functions) The basis, in the order of the weights' columns."""
        return {"basis": self.encoder.phi}

    def tables(self) -> dict[str, pd.DataFrame]:
        maps = pd.DataFrame(self.encoder.phi[:, :_SHOWN], columns=self.functions[:_SHOWN])
        maps.insert(0, "region", self.regions)
        tables = {**self.assessment, "basis": maps}
        if self.noise_sd.size > 1:
            chain, draw = np.indices(self.noise_sd.shape).reshape(2, -1)
            shown = {name: d.ravel() for name, d in list(self._draws().items())[:_SHOWN]}
            chains = pd.DataFrame({"chain": chain, "draw": draw, **shown})
            tables["draws"] = chains.melt(["chain", "draw"], var_name="parameter")
        if self.labelled_classifier is not None:
            classifier = self.labelled_classifier.classifier
            tables["coefficients"] = pd.DataFrame(
                {
                    "function": ["intercept", *(self.functions[m] for m in classifier.used)],
                    "mean": classifier.mean,
                    "sd": np.sqrt(np.diag(classifier.covariance)),
                }
            )
        return tables

    def to_groups(self) -> dict[str, "xr.Dataset"]:
        import xarray as xr

        functions = {"function": list(self.functions)}
        posterior = {
            "weight_sd": (("chain", "draw", "function"), self.weight_sd),
            "noise_sd": (("chain", "draw"), self.noise_sd),
        }
        encoder = {
            "phi": (("region", "function"), self.encoder.phi, None, {"zlib": True}),
            "offset": ("region", self.encoder.offset),
            "weight_covariance": (("function", "function_2"), self.encoder.covariance),
            "noise_variance": self.encoder.noise,
        }
        chains, draws = map(np.arange, self.noise_sd.shape)
        groups = {
            "posterior": xr.Dataset(posterior, {"chain": chains, "draw": draws, **functions}),
            "basis": xr.Dataset(
                encoder,
                {"region": list(self.regions), **functions},
                {"diagnostics": json.dumps(self.facts)},
            ),
        }
        for name, table in self.assessment.items():
            groups[name] = xr.Dataset({c: ("row", table[c].tolist()) for c in table})
        if self.labelled_classifier is not None:
            classifier = self.labelled_classifier.classifier
            arrays = {
                "position": ("feature", classifier.used),
                "centre": ("feature", classifier.centre),
                "scale": ("feature", classifier.scale),
                "mean": ("coefficient", classifier.mean),
                "covariance": (("coefficient", "coefficient_2"), classifier.covariance),
            }
            groups["classifier"] = xr.Dataset(
                arrays, {"label": list(self.labelled_classifier.classes)}
            )
        return groups

    @classmethod
    def from_groups(cls, groups: Mapping[str, "xr.Dataset"]) -> Self:
        basis, posterior, labelled_classifier = groups["basis"], groups["posterior"], None
        if (stored := groups.get("classifier")) is not None:
            parts = (
                stored[n].values for n in ("position", "centre", "scale", "mean", "covariance")
            )
            labelled_classifier = LabelledClassifier(Classifier(*parts), _texts(stored["label"]))  # type: ignore[arg-type]
        return cls(
            regions=_texts(basis["region"]),
            functions=_texts(basis["function"]),
            encoder=Encoder(
                basis["phi"].values,
                basis["offset"].values,
                basis["weight_covariance"].values,
                float(basis["noise_variance"]),
            ),
            weight_sd=posterior["weight_sd"].values,
            noise_sd=posterior["noise_sd"].values,
            facts=json.loads(basis.attrs["diagnostics"]),
            assessment={
                name: groups[name].to_dataframe().reset_index(drop=True)
                for name in _ASSESSMENTS
                if name in groups
            },
            labelled_classifier=labelled_classifier,
        )


def _texts(labels: "xr.DataArray") -> tuple[str, ...]:
    return tuple(map(str, labels.values))


from_groups = FittedBasis.from_groups
