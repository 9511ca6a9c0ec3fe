from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal

from core.data.splits import Split
from core.fitting.monitor import Monitor
from core.options import FitOptions
from core.search.candidates import Proposal, Specification
from core.search.fitter import Fitter, Resources
from core.search.folds import Fold
from core.search.problem import Problem
from tests.core import tables


def held_out_moments(*rounds, seed=0):
    """Those of the last candidate, after rounds of fits with these numbers of pseudo-inputs."""
    problem = Problem(tables.plain(120), FitOptions(seed=seed))
    fold = Fold.of(problem, Split(np.arange(90), np.arange(90, 120)))
    fitter = Fitter([fold], Resources(Monitor(None, None)))
    spec = Specification(likelihood=problem.likelihoods[0])
    for sizes in rounds:
        fitter.run([Proposal(replace(spec, pseudo_inputs=M), 5) for M in sizes], "fitting", 1.0)
    return np.array(fitter.candidates[-1].held_out[0].f)


def test_a_fit_depends_on_the_seed_and_not_on_which_other_candidates_are_tried():
    alone = held_out_moments([8])
    assert_array_equal(held_out_moments([5, 8]), alone)
    assert_array_equal(held_out_moments([5], [6, 8]), alone)
    assert (held_out_moments([8], seed=1) != alone).all()
