"""The training rows that a model holds, back in the table's own units."""

import numpy as np

from core.gp.exact import ExactPosterior
from core.model.member import Member
from core.model.trained import Model
from core.numerics.arrays import Array


def kept_rows(model: Model) -> tuple[Array, Array]:
    """X and y, from the part that tells most. An input that it does not read is NaN."""
    if model.runs:
        return model.runs.X, model.runs.y
    none = np.zeros((0, model.n_inputs)), np.zeros(0)
    found = (_restored(member, model.n_inputs) for member in model.members)
    return max(filter(None, found), key=lambda rows: np.isfinite(rows[0]).sum(), default=none)


def _restored(member: Member, n_inputs: int) -> tuple[Array, Array] | None:
    posterior, inputs = member.posterior, member.inputs
    if member.drift or inputs.basis is not None:  # then what it holds is not the rows themselves
        return None
    if member.local:
        x, f = member.local.rows.X, member.local.rows.y
    elif not isinstance(posterior, ExactPosterior):
        return None
    elif posterior.rows is not None:
        x, f = posterior.rows.X, posterior.rows.y
    else:  # the mean weights are (K + σ²I)⁻¹ y
        predictor = posterior.predictor
        x = predictor.hyper.pseudo_inputs / predictor.hyper.input_map.weights
        mean, noise = predictor.mean_and_noise(x)
        f = mean + noise * predictor.mean_weights
    X = np.full((len(f), n_inputs), np.nan)
    X[:, inputs.used] = inputs.restore(x[:, : len(inputs.used)])
    X[:, inputs.codes] = x[:, len(inputs.used) :]
    return X, member.target.restore(f)
