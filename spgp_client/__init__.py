"""The Python client of spgp-service.

    client = Client()
    model = client.train(frame, "price")
    intervals = client.predict(model, frame, interval=0.9).to_pandas()

What is named here is public, and the modules are not. Other libraries load when first needed.
"""

import typing as _typing

from spgp_client._client import Client
from spgp_client._errors import (
    AccessError,
    ApiError,
    InputError,
    JobFailedError,
    NoAnswerError,
    NotFoundError,
    SpgpError,
    WaitTimeoutError,
)
from spgp_client._forks import no_fork as _no_fork
from spgp_client._loading import LoadedModel, load
from spgp_client._local import local
from spgp_client._prediction import Prediction
from spgp_client._replies import (
    Evaluation,
    Job,
    KeptRows,
    Model,
    ModelSummary,
    Progress,
    Scores,
    Suggestions,
)

if _typing.TYPE_CHECKING:
    from spgp_client._regressor import SPGPRegressor as SPGPRegressor

__version__ = "0.3.0"

# Without SPGPRegressor, so that `import *` needs no scikit-learn.
__all__ = [
    "AccessError",
    "ApiError",
    "Client",
    "Evaluation",
    "InputError",
    "Job",
    "JobFailedError",
    "KeptRows",
    "LoadedModel",
    "Model",
    "ModelSummary",
    "NoAnswerError",
    "NotFoundError",
    "Prediction",
    "Progress",
    "Scores",
    "SpgpError",
    "Suggestions",
    "WaitTimeoutError",
    "load",
    "local",
]


def __getattr__(name: str) -> _typing.Any:
    if name != "SPGPRegressor":
        raise AttributeError(f"module 'spgp_client' has no attribute {name!r}")
    try:
        with _no_fork:
            from spgp_client._regressor import SPGPRegressor
    except ImportError as error:
        raise ImportError("SPGPRegressor needs scikit-learn 1.6 or later. Install it.") from error
    return SPGPRegressor
