"""How a target follows from a member's latent function.

To add one, subclass `Likelihood` in a file of its own and list it in `LIKELIHOODS`. Model files
then hold it, the search tries it where it suits, and the tests of every likelihood run on it.
"""

from core.likelihoods.base import Likelihood
from core.likelihoods.gaussian import Gaussian
from core.likelihoods.gaussian_mixture import GaussianMixture

LIKELIHOODS: list[type[Likelihood]] = [Gaussian, GaussianMixture]
