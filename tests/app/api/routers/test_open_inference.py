import numpy as np
import pytest
import tritonclient.http as triton
from numpy.testing import assert_allclose
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from tests.support.api import ok, train
from tests.support.models import wave

COLUMNS = {
    "city": np.array(["Lyon", "Orléans"], dtype=object),
    "age": np.array([[3], [40]], dtype=np.int32),
    "size": np.array([50.5, 90.0], dtype=np.float32),
}
RECORDS = [{"city": "Lyon", "age": 3, "size": 50.5}, {"city": "Orléans", "age": 40, "size": 90}]


@pytest.fixture(scope="module")
def stock(service):
    with triton.InferenceServerClient(service.url.removeprefix("http://")) as connected:
        yield connected


@pytest.fixture(scope="module")
def numeric(client):
    X, y = wave()
    return train(client, X=X.tolist(), y=y.tolist()).partition(":")[0]


def tensor(name, values, binary=True):
    made = triton.InferInput(name, values.shape, np_to_triton_dtype(values.dtype))
    return made.set_data_from_numpy(values, binary_data=binary)


def assert_same(result, reply):
    for output in ("mean", "variance"):
        assert_allclose(result.as_numpy(output), reply[output], rtol=1e-9, strict=True)


def test_the_stock_client_finds_the_server_and_its_models(stock, model):
    assert stock.is_server_live()
    assert stock.is_server_ready()
    assert stock.get_server_metadata()["name"] == "spgp-service"
    assert stock.is_model_ready(model)
    assert stock.is_model_ready(model, "1")
    assert not stock.is_model_ready(model, "2")
    metadata = stock.get_model_metadata(model, "1")
    inputs = {tensor["name"]: tensor["datatype"] for tensor in metadata["inputs"]}
    assert inputs == {"size": "FP64", "age": "FP64", "city": "BYTES"}
    assert [output["name"] for output in metadata["outputs"]] == ["mean", "variance"]


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("compression", [None, "gzip", "deflate"])
def test_one_tensor_holds_whole_rows(stock, client, numeric, binary, compression):
    X = wave(5, seed=1)[0]
    inputs = [tensor("input", X, binary)]
    result = stock.infer(numeric, inputs, request_compression_algorithm=compression)
    assert_same(result, ok(client.post(f"/predict/{numeric}", json={"X": X.tolist()})))


def test_a_large_tensor_gives_the_same_as_predict(stock, client, numeric):
    X = wave(40_000)[0]
    reply = ok(client.post(f"/predict/{numeric}", json={"X": X.tolist()}))
    assert_same(stock.infer(numeric, [tensor("input", X)]), reply)


@pytest.mark.parametrize("binary", [True, False])
def test_tensors_are_matched_to_columns_by_name(stock, client, model, binary):
    inputs = [tensor(name, values, binary) for name, values in COLUMNS.items()]
    result = stock.infer(model, inputs, model_version="1", request_id="mine")

    assert_same(result, ok(client.post(f"/predict/{model}", json={"records": RECORDS})))
    assert result.get_response()["id"] == "mine"
    assert "Orléans" in result.get_response()["parameters"]["warnings"]


def test_nan_is_a_missing_value(stock, client, numeric):
    result = stock.infer(numeric, [tensor("input", np.array([[np.nan, 1.0]]))])
    assert_same(result, ok(client.post(f"/predict/{numeric}", json={"X": [[None, 1]]})))


def test_a_flat_tensor_is_one_row(stock, client, numeric):
    result = stock.infer(numeric, [tensor("input", np.array([0.5, 1.0]))])
    assert_same(result, ok(client.post(f"/predict/{numeric}", json={"X": [[0.5, 1]]})))


def test_named_tensors_must_be_of_one_length(stock, model):
    with pytest.raises(InferenceServerException, match="the same n"):
        stock.infer(model, [tensor("size", np.ones(2)), tensor("age", np.ones(3))])


def test_only_the_requested_outputs_come_back(stock, numeric):
    wanted = [triton.InferRequestedOutput("variance")]
    result = stock.infer(numeric, [tensor("input", np.zeros((1, 2)))], outputs=wanted)
    assert [output["name"] for output in result.get_response()["outputs"]] == ["variance"]


def test_the_client_raises_the_servers_message(stock, model):
    with pytest.raises(InferenceServerException, match=r"\[422\].*'age'"):
        stock.infer(model, [tensor(name, COLUMNS[name]) for name in ("city", "size")])
    with pytest.raises(InferenceServerException, match=r"\[404\].*no model 'absent'"):
        stock.get_model_metadata("absent")


def test_json_data_may_be_nested(client, numeric):
    def infer(data):
        inputs = [{"name": "x", "datatype": "FP64", "shape": [2, 2], "data": data}]
        return ok(client.post(f"/v2/models/{numeric}/infer", json={"inputs": inputs}))

    assert infer([[0, 1], [1, 0]]) == infer([0, 1, 1, 0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"shape": [2, 2]}, "do not fill"),
        ({"shape": [2, 1]}, "the model takes 2"),
        ({"shape": [-1, 2]}, "shape"),
        ({"datatype": "FP128"}, "datatype"),
        ({"data": None}, "needs `data`"),
        ({"data": [1, "two"]}, "two"),
        ({"parameters": {"binary_data_size": 16}}, "ends inside"),
    ],
)
def test_a_bad_tensor_gets_the_protocols_own_error(client, numeric, change, words):
    inputs = [{"name": "x", "datatype": "FP64", "shape": [1, 2], "data": [1, 2]} | change]
    response = client.post(f"/v2/models/{numeric}/infer", json={"inputs": inputs})
    assert response.is_client_error
    assert list(response.json()) == ["error"]
    assert words in response.json()["error"]


def test_outputs_are_binary_where_that_is_asked_for(stock, client, numeric):
    X = wave(5, seed=1)[0]
    expected = ok(client.post(f"/predict/{numeric}", json={"X": X.tolist()}))
    mixed = [triton.InferRequestedOutput("mean", False), triton.InferRequestedOutput("variance")]
    for outputs, in_json in ((None, []), (mixed, ["mean"])):
        result = stock.infer(numeric, [tensor("input", X)], outputs=outputs)
        assert [o["name"] for o in result.get_response()["outputs"] if "data" in o] == in_json
        assert_same(result, expected)


def test_a_misnamed_column_is_not_taken_for_a_row(stock, numeric):
    values = np.array([0.5, -1.0])
    with pytest.raises(InferenceServerException, match=r"'colunm_1'.*\[1, 2\]"):
        stock.infer(numeric, [tensor("colunm_1", values)])
    reply = stock.infer(numeric, [tensor("input-0", values)]).get_response()
    assert "read as one row" in reply["parameters"]["warnings"]


def test_metadata_lists_every_version(stock, client, copy, model_file):
    ok(client.post(f"/models/{copy}/versions", files={"file": model_file}), 201)
    assert stock.get_model_metadata(copy)["versions"] == ["1", "2"]
