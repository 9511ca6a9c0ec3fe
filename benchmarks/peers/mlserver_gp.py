"""Serve a scikit-learn Gaussian process with MLServer: `mlserver_gp.py ROWS.npz PORT GRPC_PORT`."""

import json
import os
import sys
from pathlib import Path

import joblib
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF


def main(rows_file: Path, port: int, grpc_port: int) -> None:
    rows, home = np.load(rows_file), rows_file.parent
    # The plainest kernel, which is the quickest for scikit-learn to evaluate.
    kernel = RBF(np.ones(rows["X"].shape[1]))
    model = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(rows["X"], rows["y"])
    joblib.dump(model, home / "model.joblib")
    settings = {
        "host": "127.0.0.1",
        "http_port": port,
        "grpc_port": grpc_port,
        # Each of these takes work out of a request.
        "parallel_workers": 0,
        "debug": False,
        "metrics_endpoint": None,
        "gzip_enabled": False,
    }
    model_settings = {
        "name": "gp",
        "implementation": "mlserver_sklearn.SKLearnModel",
        "parameters": {"uri": str(home / "model.joblib")},
    }
    (home / "settings.json").write_text(json.dumps(settings))
    (home / "model-settings.json").write_text(json.dumps(model_settings))
    os.chdir(home)
    mlserver = Path(sys.executable).with_name("mlserver")
    os.execv(mlserver, [str(mlserver), "start", str(home)])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
