"""Time another library's sparse GP with an ARD RBF kernel.

`sparse_gps.py LIBRARY TASK.npz M` times one objective and gradient for each line of input, in
float64 and in float32;
`sparse_gps.py fit TASK.npz M ITERATIONS SEED` fits GPflow's FITC and predicts.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Step = Callable[[], object]


def median_seconds(step: Step) -> float:
    """Over as many calls as it takes to fill half a second."""
    times: list[float] = []
    while sum(times) < 0.5:
        started = time.perf_counter()
        step()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def gpflow_model(X: Any, y: Any, Z: Any) -> Any:
    import gpflow

    gpflow.config.set_default_float(X.dtype.type)
    gpflow.config.set_default_jitter(1e-6 if X.dtype == np.float64 else 1e-4)
    kernel = gpflow.kernels.RBF(lengthscales=np.full(X.shape[1], np.sqrt(X.shape[1]), X.dtype))
    return gpflow.models.GPRFITC((X, y[:, None]), kernel, Z, noise_variance=0.25)


def gpflow_steps(X: Any, y: Any, Z: Any) -> Iterator[Step]:
    import tensorflow as tf

    model = gpflow_model(X, y, Z)

    def loss_and_gradient() -> Any:
        with tf.GradientTape() as tape:
            loss = model.training_loss()
        return loss, tape.gradient(loss, model.trainable_variables)

    for xla in (False, True):
        compiled = tf.function(loss_and_gradient, jit_compile=xla)
        if np.isfinite(compiled()[0]):  # traced now, while the precision is this one
            yield lambda compiled=compiled: compiled()[1][0].numpy()  # type: ignore[misc]


def gpy_steps(X: Any, y: Any, Z: Any) -> Iterator[Step]:
    import GPy

    if X.dtype != np.float64:
        return
    model = GPy.core.SparseGP(
        X,
        y[:, None],
        Z,
        GPy.kern.RBF(X.shape[1], lengthscale=np.sqrt(X.shape[1]), ARD=True),
        GPy.likelihoods.Gaussian(variance=0.25),
        inference_method=GPy.inference.latent_function_inference.FITC(),
    )
    rng, start = np.random.default_rng(0), model.optimizer_array.copy()
    # A new point each time, as in a fit; GPy would answer the same one from its cache.
    yield lambda: model._objective_grads(start + 1e-6 * rng.normal(size=len(start)))


def gpytorch_steps(X: Any, y: Any, Z: Any) -> Iterator[Step]:
    import gpytorch
    import torch

    X, y, Z = map(torch.from_numpy, (X, y, Z))
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    rbf = gpytorch.kernels.RBFKernel(ard_num_dims=X.shape[1])
    rbf.lengthscale = X.shape[1] ** 0.5
    model = gpytorch.models.ExactGP(X, y, likelihood)
    model.kernel = gpytorch.kernels.InducingPointKernel(
        gpytorch.kernels.ScaleKernel(rbf), Z, likelihood
    )
    model.forward = lambda x: gpytorch.distributions.MultivariateNormal(0 * y, model.kernel(x))
    marginal = gpytorch.mlls.ExactMarginalLogLikelihood(likelihood, model.to(X.dtype).train())

    def step() -> None:
        model.zero_grad()
        marginal(model(X), y).backward()

    yield step


def fit_gpflow(X: Any, y: Any, Z: Any, X_test: Any, iterations: int) -> dict[str, Any]:
    import gpflow

    started = time.perf_counter()
    center, spread = X.mean(axis=0), X.std(axis=0)
    model = gpflow_model((X - center) / spread, (y - y.mean()) / y.std(), (Z - center) / spread)
    gpflow.optimizers.Scipy().minimize(
        model.training_loss, model.trainable_variables, options={"maxiter": iterations}
    )
    seconds = time.perf_counter() - started
    mean, variance = (a.numpy().ravel() for a in model.predict_y((X_test - center) / spread))
    return {
        "mean": (mean * y.std() + y.mean()).tolist(),
        "variance": (variance * y.var()).tolist(),
        "seconds": seconds,
    }


def time_on_request(variants: Callable[..., Iterator[Step]], *arrays: Any) -> None:
    """Answers with the best way's seconds in each precision, or infinity if it has none."""
    replies, sys.stdout = sys.stdout, sys.stderr  # whatever a library prints is no reply
    both = [list(variants(*(a.astype(kind) for a in arrays))) for kind in (np.float64, np.float32)]
    for _ in sys.stdin:
        best = [min(map(median_seconds, steps), default=np.inf) for steps in both]
        print(json.dumps(best), file=replies, flush=True)


if __name__ == "__main__":
    task = np.load(sys.argv[2])
    X, y = task["X"], task["y"]
    seed = int(sys.argv[5]) if sys.argv[1] == "fit" else 0
    Z = X[np.random.default_rng(seed).choice(len(y), int(sys.argv[3]), replace=False)]
    if sys.argv[1] == "fit":
        print(json.dumps(fit_gpflow(X, y, Z, task["X_test"], int(sys.argv[4]))))
    else:
        steps = {"GPflow": gpflow_steps, "GPy": gpy_steps, "GPyTorch": gpytorch_steps}
        time_on_request(steps[sys.argv[1]], X, (y - y.mean()) / y.std(), Z)
