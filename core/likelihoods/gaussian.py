"""Gaussian errors on the latent scale, as in the paper."""

from core.data.rows import Rows
from core.likelihoods.base import Likelihood
from core.likelihoods.support import finds_shape
from core.options import FitOptions


class Gaussian(Likelihood):
    name = "gaussian"

    @classmethod
    def suits(cls, rows: Rows, options: FitOptions) -> bool:
        return not finds_shape(rows, options)
