import gzip
import io
import pickle
from contextlib import contextmanager

import numpy as np
import pandas as pd
import polars as pl
import pytest

from spgp_client import ApiError, Client
from tests.support.driving import call
from tests.support.stand_in import problem, stand_in

PER_ROW = {
    "outputs": ["mean", "variance", "latent_variance", "mean_gradient", "variance_gradient"],
    "interval": 0.9,
    "quantiles": [0.05, 0.5],
}
EVERYTHING = {**PER_ROW, "outputs": [*PER_ROW["outputs"], "covariance"], "samples": 3, "seed": 1}


@contextmanager
def relayed(service, max_bytes=np.inf):
    """A client, and the requests that it has made."""

    def answer(request):
        too_large = len(request.body) > max_bytes
        return problem(413, "body_too_large") if too_large else request.relayed_to(service)

    with stand_in(answer) as relay, Client(relay.url) as client:
        yield client, relay.requests


def test_a_frame_is_the_servers_csv_under_the_inputs_index(client, service, model, houses):
    rows = houses.head(4)
    prediction = client.predict(model, rows, **EVERYTHING)
    body = {"records": rows.to_dict("records"), **EVERYTHING}
    reply = call(
        service, "POST", f"/predict/{model.name}", json=body, headers={"Accept": "text/csv"}
    )
    expected = pd.read_csv(io.StringIO(reply.text)).set_index(rows.index)
    pd.testing.assert_frame_equal(prediction.to_pandas(), expected)
    assert prediction.to_polars().columns == list(expected)
    assert (prediction.model, prediction.version) == (model.name, 1)
    assert prediction.quantiles.shape == (4, 2)
    assert prediction.samples.shape == (3, 4)
    np.testing.assert_allclose(np.diag(prediction.covariance), prediction.variance)
    np.testing.assert_allclose(prediction.mean_gradient["size"], expected["mean_gradient_size"])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(prediction)).lower, prediction.lower)


def test_an_output_that_was_not_asked_for_says_how_to_ask(client, model, houses):
    with pytest.raises(AttributeError, match=r"interval=0\.9"):
        _ = client.predict(model, houses).lower


def test_pieces_give_the_same_answer_from_one_version(client, service, model, houses):
    with relayed(service) as (splitting, requests):
        pieces = splitting.predict(model.name, houses, batch_rows=30, **PER_ROW)
    pinned = f"/predict/{model.name}:1"
    assert [request.path for request in requests] == [f"/predict/{model.name}", pinned, pinned]
    whole = client.predict(model, houses, **PER_ROW)
    pd.testing.assert_frame_equal(pieces.to_pandas(), whole.to_pandas())


@pytest.mark.parametrize("joint", [{"samples": 2}, {"outputs": "covariance"}])
def test_joint_outputs_are_never_split(service, model, houses, joint):
    with relayed(service, max_bytes=1000) as (client, requests), pytest.raises(ApiError):
        client.predict(model, houses, batch_rows=10, **joint)
    assert len(requests) == 1


def csv_with_awkward_lines(houses):
    noted = houses.assign(note='two\nlines, and a "quote"')
    return noted.to_csv(index=False, lineterminator="\r\n").encode() + b"\r\n\r\n"


@pytest.mark.parametrize("form", ["records", "csv", "csv.gz", "parquet"])
def test_what_the_server_finds_too_large_is_cut(client, service, model, houses, form, tmp_path):
    many = pd.concat([houses] * 3).assign(size=np.linspace(20, 120, 240) ** 1.01)
    data = tmp_path / f"houses.{form}"
    match form:
        case "records":
            data = many.to_dict("records")
        case "parquet":
            pl.DataFrame(many.to_dict("list")).write_parquet(data, compression="uncompressed")
        case _:
            text = csv_with_awkward_lines(many)
            data.write_bytes(gzip.compress(text) if form == "csv.gz" else text)
    with relayed(service, max_bytes=3000) as (cutting, requests):
        mean = cutting.predict(model, data).mean
    assert len(requests) > 2
    np.testing.assert_allclose(mean, client.predict(model, many).mean)


def test_a_file_with_a_title_is_refused_rather_than_cut_wrongly(service, model, houses, tmp_path):
    path = tmp_path / "titled.csv"
    path.write_text("Houses\n" + houses[["size", "city"]].to_csv(index=False))
    with relayed(service, max_bytes=1500) as (client, _), pytest.raises(ApiError) as refusal:
        client.predict(model, path)
    assert refusal.value.status == 422


def test_messages_about_a_later_piece_say_where_it_begins(client, model, caplog):
    rows = [[50, "Lyon"]] * 3
    prediction = client.predict(model, [*rows, [50, "Metz"]], batch_rows=2)
    [warning] = prediction.warnings
    assert warning.startswith("In the piece that begins at row 3: ")
    assert "'Metz' in row 2" in warning
    assert caplog.messages == [warning]
    with pytest.raises(ApiError, match=r"begins at row 3: .*'big' in row 2"):
        client.predict(model, [*rows, ["big", "Lyon"]], batch_rows=2)


@pytest.mark.parametrize("rows", [[], pd.DataFrame({"size": [], "city": []})])
def test_no_rows_get_the_servers_refusal(client, model, rows):
    with pytest.raises(ApiError, match="empty_table"):
        client.predict(model, rows)
