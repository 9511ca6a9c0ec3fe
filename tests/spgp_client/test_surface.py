import dataclasses
import inspect
import pickle
import subprocess
import sys
import tomllib
from importlib import resources
from pathlib import Path

import pytest

import spgp_client
from app.api.schemas import models, predictions, suggestions, training
from models_store import jobs
from spgp_client import _fields, _replies
from tests.support.stand_in import job_document


def test_the_public_names_are_these():
    errors = "SpgpError InputError NoAnswerError ApiError AccessError NotFoundError"
    errors += " JobFailedError WaitTimeoutError"
    others = "Client Prediction Job Progress Model ModelSummary Scores Evaluation Suggestions local"
    others += " load LoadedModel KeptRows"
    public = {name for name in vars(spgp_client) if not name.startswith("_")}
    assert public == set(spgp_client.__all__) == {*errors.split(), *others.split()}
    for name in errors.split():
        assert issubclass(getattr(spgp_client, name), spgp_client.SpgpError)


def test_the_clients_methods_are_these():
    assert {name for name in vars(spgp_client.Client) if not name.startswith("_")} == {
        *("train", "submit_training", "append", "submit_append", "predict", "evaluate"),
        *("wait", "job", "jobs", "cancel", "suggest", "rows", "future"),
        *("model", "models", "versions", "parameters", "delete", "set_alias", "delete_alias"),
        *("export_model", "import_model", "url", "close"),
    }


def test_a_loaded_model_only_predicts_and_takes_what_a_client_does():
    assert {name for name in vars(spgp_client.LoadedModel) if name[0] != "_"} == {"predict"}
    assert list(inspect.signature(spgp_client.load).parameters) == ["path"]
    remote = dict(inspect.signature(spgp_client.Client.predict).parameters)
    del remote["model"]
    assert list(inspect.signature(spgp_client.LoadedModel.predict).parameters.values()) == [
        *remote.values()
    ]


def test_importing_loads_only_the_standard_library():
    code = (
        "import sys; before = set(sys.modules); import spgp_client;"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) - sys.stdlib_module_names == {"spgp_client"}


def test_it_is_marked_as_typed():
    assert resources.files("spgp_client").joinpath("py.typed").is_file()


@pytest.mark.parametrize("folder", [".", "distributions/spgp-client"])
def test_both_distributions_have_its_version(folder):
    project = tomllib.loads((Path(__file__).parents[2] / folder / "pyproject.toml").read_text())
    assert project["project"]["version"] == spgp_client.__version__


def test_the_regressor_takes_every_training_field_that_is_not_about_files():
    fields = set(training.TrainFields.model_fields)
    assert fields - set(spgp_client.SPGPRegressor().get_params()) == {
        *("source", "target", "delimiter", "encoding", "header", "sheet")
    }


def test_the_keywords_are_the_servers_fields():
    train, predict = training.TrainFields.model_fields, predictions.PredictFields.model_fields
    assert _fields.TrainFields.__optional_keys__ == {*train, "columns"} - {"target"}
    assert _fields.PredictFields.__optional_keys__ == {*predict, "columns"} - {"model"}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (spgp_client.Job, jobs.Job.__dataclass_fields__),
        (spgp_client.Model, models.ModelDetail.model_fields),
        (spgp_client.Evaluation, models.Evaluation.model_fields),
        (spgp_client.Suggestions, suggestions.Suggestions.model_fields),
    ],
)
def test_replies_keep_all_of_the_servers_fields(ours, theirs):
    assert {field.name for field in dataclasses.fields(ours)} == set(theirs)


def test_errors_can_cross_between_processes():
    job = _replies.Job._read(job_document("failed", error="No luck.", added_later=1))
    for error in (
        spgp_client.ApiError(429, "queue_full", "Wait.", "r1", 5.0),
        spgp_client.JobFailedError(job),
        spgp_client.WaitTimeoutError(job),
    ):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
