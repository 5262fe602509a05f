"""The marginal likelihood, with b, u and the coefficients integrated out.

In component k, term t of ``Terms`` has the variance ``v_tk = lasting_t lambda_k + noise_t``. So
the model is one weighted regression for each component, whose coefficients have the precision

    J_k = sum_t weight_t / v_tk X_t'X_t + their prior's.

Integrating them out leaves the deviance

    sum_tk count_t log v_tk + sum_k (log det J_k + residual sum of squares_k)
        + (sum_t count_t - coefficients) log det N.

docs/mathematics.md derives this. Leading axes ``...`` run over positions and blocks of regions.
"""

from typing import Any

import numpy as np

from normfield.inference import inverse_root
from normfield.models.normative._data import Array
from normfield.models.normative.solvers._basis import Basis
from normfield.models.normative.solvers._strata import Strata, Terms


class Regression:
    """The regressions of all components, solved.

    Attributes:
        log_likelihood: (...) The marginal log likelihood, up to a constant.
        variance: (..., terms, components) v.
    """

    def __init__(self, basis: Basis, strata: Strata, terms: Terms, xp: Any = np) -> None:
        self.basis, self.strata, self.terms, self.xp = basis, strata, terms, xp
        n, width = strata.xx.shape[:2]
        forward = basis.forward[..., None, :, :]
        self.variance = (
            terms.lasting[..., None] * basis.lasting[..., None, :] + terms.noise[..., None]
        )
        precision = terms.weight[..., None] / self.variance  # (..., terms, components)
        of_data, self.of_prior = precision[..., :n, :], precision[..., n:, :]
        self.xz, self.yz = strata.xy @ forward, strata.yy @ forward
        self.prior_mean = terms.common[..., n:, None] * forward.sum(axis=-2)

        information = _to_front(strata.xx.reshape(n, -1).T @ of_data)
        information = information.reshape(width, width, *information.shape[1:])
        prior = xp.einsum("ij,...ik->ij...k", xp.eye(width), self.of_prior)
        self.root = inverse_root(information + prior, xp)
        projection = xp.einsum("...tik,...tk->i...k", self.xz, of_data)
        centred = projection - xp.einsum("ij...k,...jk->i...k", information, self.prior_mean)
        self.white = xp.einsum("ij...,j...->i...", self.root, centred)

        zz = xp.einsum("...trk,...rk->...tk", self.yz, basis.forward)
        deviance = (
            (of_data * zz).sum(axis=(-2, -1))
            - xp.einsum("i...k,...ik->...", projection + centred, self.prior_mean)
            - (self.white**2).sum(axis=(0, -1))
            + (terms.count * xp.log(self.variance).sum(axis=-1)).sum(axis=-1)
            - 2 * xp.log(xp.einsum("ii...->i...", self.root)).sum(axis=(0, -1))
            + (terms.count.sum(axis=-1) - width) * basis.log_det
        )
        self.log_likelihood = -deviance / 2

    def coefficients(self) -> tuple[Array, Array]:
        """Their posterior in the components: the mean less the prior's, (..., coefficients,
        components), and the covariance, (..., components, coefficients, coefficients)."""
        root = self.root.transpose(*range(2, self.root.ndim), 0, 1)
        return self.xp.einsum("ji...k,j...k->...ik", self.root, self.white), root.mT @ root

    def posterior(self) -> tuple[Array, Array]:
        """``beta`` and ``covariance``, as a ``Point`` holds them."""
        departure, covariance = self.coefficients()
        return (self.prior_mean + departure) @ self.basis.back, covariance

    def gradient(self) -> tuple[Array, Array, Terms]:
        """The derivatives of the log likelihood by K, by N and by the terms.

        By Fisher's identity they are those at known coefficients, averaged over the coefficients'
        posterior. By a term's V that is ``(weight inv(V) E[S] inv(V) - count inv(V)) / 2``. It is
        written out because the derivative of the basis is infinite where eigenvalues repeat, as
        on symmetric graphs and at rho = 0, though that of the likelihood is not.
        """
        xp, terms, xx, forward = self.xp, self.terms, self.strata.xx, self.basis.forward
        departure, covariance = self.coefficients()
        beta, identity = (self.prior_mean + departure)[..., None, :, :], xp.eye(forward.shape[-1])
        # E[S] of each term is the residuals' cross-product, plus a diagonal for their uncertainty.
        crossed = beta.mT @ (xx @ beta / 2 - self.xz)
        of_data = forward.mT[..., None, :, :] @ self.yz + crossed + crossed.mT
        products = xp.concatenate([of_data, departure[..., None] * departure[..., None, :]], -3)
        of_strata = covariance.reshape(*covariance.shape[:-2], -1) @ xx.reshape(len(xx), -1).T
        uncertainty = xp.concatenate([of_strata, covariance.diagonal(0, -2, -1)], axis=-1).mT
        squares = products.diagonal(0, -2, -1) + uncertainty
        inverse, weight = 1 / self.variance, terms.weight[..., None]
        diagonal = inverse * (weight * inverse * uncertainty - terms.count[..., None])
        by_term = products * (weight * inverse)[..., None] * inverse[..., None, :]
        by_variance = (by_term.diagonal(0, -2, -1) + diagonal) / 2

        def by_matrix(multiple: Array) -> Array:
            summed = xp.einsum("...t,...tkl->...kl", multiple, by_term)
            return (
                forward @ (summed + (multiple[..., None, :] @ diagonal) * identity) @ forward.mT / 2
            )

        by_common = (self.of_prior * departure * forward.sum(axis=-2)[..., None, :]).sum(axis=-1)
        none = 0 * by_variance[..., 0]
        by_terms = Terms(
            lasting=(by_variance * self.basis.lasting[..., None, :]).sum(axis=-1),
            noise=by_variance.sum(axis=-1),
            weight=-(inverse * squares).sum(axis=-1) / 2,
            count=none,
            common=xp.concatenate([none[..., : len(xx)], by_common], axis=-1),
        )
        return by_matrix(terms.lasting), by_matrix(terms.noise), by_terms


def _to_front(array: Array) -> Array:
    """From (..., rows, components) to (rows, ..., components)."""
    return array.transpose(-2, *range(array.ndim - 2), -1)
