"""docs/method.md's recipe for a prediction from /parameters, with nothing of the service in it.

It covers one row within the training range, whose levels have terms, and no target transform.
"""

import numpy as np

KERNELS = {
    "rbf": lambda r: np.exp(-(r**2) / 2),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


def predict_by_hand(parameters, raw):
    weights = np.array([member["weight"] for member in parameters["members"]])
    means, variances = np.transpose([_member(member, raw) for member in parameters["members"]])
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2)


def _basis(basis, x):
    f, own = {name: np.array(v) for name, v in basis["fields"].items()}, x[basis["inputs"]]
    if basis["kind"] == "curve":
        z = np.clip((own - f["start"]) / f["width"], -0.1, 1.1)
        z += (np.maximum(0.1 - z, 0) ** 2 - np.maximum(z - 0.9, 0) ** 2) / 0.4
        return f["height"] * (z - f["offset"])
    in_level = x[f["codes"]] == f["level"] if "level" in f else 1.0
    return in_level * (1.0 if basis["kind"] == "level" else own)


def _member(member, raw):
    inputs, target = member["inputs"], member["target"]
    assert target["transform"] == "none"
    assert not any(inputs["warp_width"])
    u = (raw[inputs["used"]] - inputs["center"]) / inputs["spread"]
    x = np.append(u, raw[inputs["codes"]])
    if bends := member["bends"]:
        ramps = bends["ramps"]
        u = bends["own"] * u + np.bincount(
            ramps["inputs"], ramps["weights"] * _basis(ramps, x), len(u)
        )
    u = u / member["length_scales"] if member["length_scales"] else member["projection"] @ u
    k = KERNELS[member["kernel"]](np.linalg.norm(member["pseudo_inputs"] - u, axis=1))

    log_noise = k @ member["log_noise_weights"]
    if curves := member["noise_curves"]:
        log_noise += 4 * np.tanh(curves["weights"] @ _basis(curves, x) / 4)
    phi = np.concatenate([[], *(term["weights"] * _basis(term, x) for term in member["terms"])])
    k = k + phi @ member["row_terms"] if member["row_terms"] else np.append(k, phi)
    c, mean = member["signal_variance"], k @ member["mean_weights"]
    latent = 1 + phi @ phi - np.sum((member["variance_factor"] @ k) ** 2)
    noise = member["noise_variance"] / c * np.exp(log_noise)
    variance = latent + noise
    if member["local"]:
        mean, variance = _local(member["local"], x, mean, latent, noise)
    return target["center"] + target["spread"] * mean, target["spread"] ** 2 * c * variance


def _step(x):
    x = np.clip(x, 0, 1)
    return 3 * x**2 - 2 * x**3


def _local(local, x, mean, latent, noise):
    (rough, smooth, rate), spread = local["kernel"].values(), local["spread"]
    factors = np.array([15_401, 28_657, 36_353, 44_699, 52_067, 61_027])
    places = [
        ((int(code) + 3) ** 3 * factors % 65_521 / 65_521 - 0.5) * 2**0.5
        for code in x[local["codes"]]
    ]
    point = local["matrix"] @ np.concatenate(
        [x[local["inputs"]], [mean], _basis(local["ramps"], x), *places]
    )
    distances = np.linalg.norm(local["points"] - point, axis=1)
    *near, edge = np.argsort(distances)[: local["neighbours"] + 1]
    w = _step((1 - (distances[near] / distances[edge]) ** 2) / 0.05)

    def kernel(r):
        return rough * np.exp(-r) + smooth * np.exp(-rate * r**2)

    sites = np.array(local["points"])[near]
    K = np.outer(w, w) * kernel(np.linalg.norm(sites[:, None] - sites, axis=2))
    np.fill_diagonal(K, rough + smooth + (1 - rough - smooth) / np.take(local["counts"], near))
    k, z = w * kernel(distances[near]), w * np.take(local["residuals"], near)
    explained, s = k @ np.linalg.solve(K, k), noise + spread["floor"]
    t = spread["confidence"] + z @ np.linalg.solve(K, z) / spread["typical"]
    t /= spread["confidence"] + w @ w
    variance = max(1 - explained, spread["least_share"]) * (latent + spread["gain"] * s * t)
    trust = _step(explained / spread["least_explained"])
    mean += trust * np.sqrt(s) * (k @ np.linalg.solve(K, z))
    return mean, trust * variance + (1 - trust) * (latent + noise)
