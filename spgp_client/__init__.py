"""The Python client of spgp-service.

    client = Client()
    model = client.train(frame, "price")
    intervals = client.predict(model, frame, interval=0.9).to_pandas()

What is named here is public, and the modules are not. Other libraries load when first needed.
"""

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
from spgp_client._prediction import Prediction
from spgp_client._replies import Evaluation, Job, Model, ModelSummary, Progress, Scores

__all__ = [
    "AccessError",
    "ApiError",
    "Client",
    "Evaluation",
    "InputError",
    "Job",
    "JobFailedError",
    "Model",
    "ModelSummary",
    "NoAnswerError",
    "NotFoundError",
    "Prediction",
    "Progress",
    "Scores",
    "SpgpError",
    "WaitTimeoutError",
]
