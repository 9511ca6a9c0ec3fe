"""Tables of many series, through HTTP, the client and the command."""

import csv
import json
import subprocess

import numpy as np
import pytest

import spgp_client
from app.model.appended_encoding import with_groups, with_last_times
from app.serving.horizon import next_steps
from app.sources.cluster import Here
from app.sources.pieces import Reader
from app.sources.reading import Request, read_source
from app.tables import (
    ColumnChoices,
    Encoding,
    ReadOptions,
    TableLimits,
    fit_encoding,
    from_records,
    read_file,
)
from app.tables.encoding.groups import group_name, group_values
from tests.support.api import ok, problem, succeeded
from tests.support.live import SPGP, TIMEOUT, environment
from tests.support.trials import Trained

pytestmark = pytest.mark.trials

SERIES = [("north", "tea"), ("north", "a/b"), ("south", "tea"), ("south", "2.50")]


def months(count, first="2020-01"):
    return (np.datetime64(first) + np.arange(count)).astype("datetime64[D]").astype(str).tolist()


def panel(lengths=(30, 30, 30, 20)):
    rng = np.random.default_rng(0)
    return [
        {"shop": shop, "item": item, "month": month, "y": round(10 * n + rng.normal(), 2)}
        for n, ((shop, item), length) in enumerate(zip(SERIES, lengths, strict=True), 1)
        for month in months(length)
    ]


def as_csv(records):
    lines = [list(records[0]), *(record.values() for record in records)]
    return "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in lines).encode()


@pytest.fixture(scope="module")
def shops(client):
    columns = {name: [record[name] for record in panel()] for name in panel()[0]}
    return Trained(client, columns, columns["y"], group=["shop", "item"], effort="fast")


def ask(model, **body):
    return model.client.post(f"/predict/{model.reference}", json=body)


def labels(reply):
    return list(zip(*reply["group"].values(), reply["time"], strict=True))


def test_each_series_goes_on_from_its_own_end_and_a_long_ended_one_is_named(shops):
    reply = ok(ask(shops, horizon=2))
    assert list(reply["group"]) == ["shop", "item"]
    assert sorted(labels(reply)) == sorted(
        (*series, month)
        for series in SERIES
        for month in months(2, "2021-09" if "2.50" in series else "2022-07")
    )
    [warning] = reply["warnings"]
    assert "'south / 2.50' (2021-08-01) ended long before the latest time, 2022-06-01" in warning
    sent = shops.predict(reply["group"] | {"month": reply["time"]})
    assert sent["mean"].tolist() == reply["mean"]


@pytest.mark.parametrize(
    "series",
    [
        [{"item": 2.5, "Shop": "south"}, {"shop": "North", "item": "a/b"}],
        [["south", 2.5], ["north", "a/b"], ["south", "2.50"]],
        ["south/2.5", 'north / "a/b"'],
    ],
)
def test_series_picks_some_in_the_order_given(shops, series):
    reply = ok(ask(shops, horizon=1, series=series))
    assert labels(reply) == [("south", "2.50", "2021-09-01"), ("north", "a/b", "2022-07-01")]
    assert reply["mean"] == pytest.approx([40, 20], abs=3)
    form = {"horizon": (None, "1"), "series": (None, json.dumps(series))}
    assert ok(shops.client.post(f"/predict/{shops.reference}", files=form)) == reply


@pytest.mark.parametrize(
    ("body", "code", "cause"),
    [
        ({"horizon": 1, "series": [["west", "tea"]]}, "unknown_series", "names 'west / tea'"),
        ({"horizon": 1, "series": ["north"]}, "invalid_field", "each of 'shop' and 'item'"),
        ({"horizon": 1, "series": [{"shop": "north"}]}, "invalid_field", "by 'shop' and 'item'"),
        ({"horizon": 1, "series": []}, "invalid_field", "at least one series"),
        ({"horizon": 1, "series": [[["north"]]]}, "invalid_field", "`series` takes a list"),
        ({"series": ["north/tea"]}, "contradictory_fields", "Add `horizon`"),
        ({"records": [{"month": "2023-01", "shop": "north"}]}, "missing_column", "'item'"),
    ],
)
def test_a_series_that_cannot_be_found_is_refused_with_its_cause(shops, body, code, cause):
    assert cause in problem(ask(shops, **body), 422, code)


def test_series_needs_a_model_with_groups(client):
    alone = Trained(client, {"month": months(12)}, np.arange(12) % 5, method="spgp")
    assert "`group`" in problem(ask(alone, horizon=1, series=["a"]), 422, "no_series")


def test_appending_moves_on_only_the_series_that_got_rows(shops):
    model = shops.as_model(shops.reference)
    columns = {"shop": ["NORTH", "west", "west"], "item": ["tea"] * 3}
    model.append(columns | {"month": ["2022-07-01", "2022-03-01", None]}, [10.0, 50.0, 51.0])
    reply = ok(ask(model, horizon=1, series=["north/tea", "south/tea", "west/tea"]))
    assert reply["time"] == ["2022-08-01", "2022-07-01", "2022-04-01"]
    assert reply["warnings"] == []
    assert model.described["appended_rows"] == 2


def test_a_model_that_stores_no_ends_goes_on_from_its_last_time():
    encoded = fit_encoding(from_records(panel()), ColumnChoices(target="y", group="shop,item"))
    stored = encoded.encoding.model_dump(mode="json")
    del stored["time"]["ends"]
    later = encoded.encoding.encode_labelled(from_records([panel((31, 0, 0, 0))[-1]]))
    stored = with_last_times(*with_groups(stored, later.rows, encoded.encoding.groups))
    steps = next_steps(Encoding.model_validate(stored), 1, None)
    assert (steps.labels["time"], steps.table.warnings) == (["2022-08-01"] * 4, ())


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        (["shop,item"], ["shop", "item"]),
        (["shop", "item"], ["shop", "item"]),
        (['["item", "shop"]'], ["item", "shop"]),
        (['["shop"]'], "shop"),
        (["shop, town"], "shop, town"),
        (["shop, town", "item"], ["shop, town", "item"]),
    ],
)
def test_a_form_names_group_columns_in_any_way(client, group, expected):
    content = as_csv([record | {"shop, town": record["shop"]} for record in panel()])
    fields = {"target": "y", "group": group, "method": "spgp", "max_iterations": 2}
    reference = succeeded(
        client.post(f"/train?wait={TIMEOUT}", data=fields, files={"file": content})
    )
    assert ok(client.get(f"/models/{reference}"))["encoding"]["group"] == expected


def test_csv_the_client_a_file_and_the_command_agree(shops, service, tmp_path):
    name, series = shops.reference, [{"shop": "north", "item": "tea"}, ("south", "tea")]
    (file := tmp_path / "shops.npz").write_bytes(shops.file)
    body, expected = {"horizon": 1, "series": series}, [["north", "tea"], ["south", "tea"]]
    with spgp_client.Client(service.url) as ours:
        predictions = [ours.predict(name, **body), spgp_client.load(file).predict(**body)]
    assert predictions[0].group["shop"].tolist() == ["north", "south"]
    tables = [prediction.to_polars().to_dicts() for prediction in predictions]
    texts = [shops.client.post(f"/predict/{name}", json=body, headers={"Accept": "text/csv"}).text]
    for model in (name, file):
        flags = ["--series", "north/tea", "--series", "south/tea", "--url", service.url]
        command = [SPGP, "predict", model, "--horizon", "1", *flags]
        texts.append(subprocess.check_output(command, text=True, env=environment()))
    for rows in tables + [list(csv.DictReader(text.splitlines())) for text in texts]:
        assert list(rows[0]) == ["time", "shop", "item", "mean", "variance"]
        assert [[row["shop"], row["item"]] for row in rows] == expected
        assert [float(row["mean"]) for row in rows] == pytest.approx(predictions[0].mean)


@pytest.mark.parametrize("values", [["a", ""], ['"', "/"], ["a / b", 'c"/"d', "e\nf"], ["", "n"]])
def test_a_groups_name_gives_its_values_back(values):
    assert group_values(group_name(values)) == values


@pytest.mark.parametrize(
    ("first", "second", "following"),
    [
        (["01-01", "01-08", "01-15"], ["01-03", "01-10", "01-17"], ["01-22", "01-24"]),
        (["01-05", "02-05", "03-05"], ["01-20", "02-20", "03-20"], ["04-05", "04-20"]),
        (["01-01", "04-01", "07-01"], ["02-01", "05-01", "08-01"], ["10-01", "11-01"]),
    ],
)
def test_the_step_comes_from_the_gaps_within_each_series(first, second, following):
    pairs = [("a", day) for day in first] + [("b", day) for day in second]
    table = from_records([{"s": s, "t": f"2024-{t}", "y": i} for i, (s, t) in enumerate(pairs)])
    encoding = fit_encoding(table, ColumnChoices(target="y", group="s")).encoding
    expected = {"time": [f"2024-{day}" for day in following], "group": ["a", "b"]}
    assert next_steps(encoding, 1, None).labels == expected


def test_groups_outnumber_the_levels_of_a_category():
    lines = (f"s{n},{month},{n % 13}\n" for n in range(12_000) for month in months(3))
    table = read_file(("series,date,y\n" + "".join(lines)).encode())
    encoded = fit_encoding(table, ColumnChoices(target="y", group="series"))
    assert len(np.unique(encoded.rows.X[:, encoded.rows.group_input])) == 12_000
    future = encoded.encoding.encode(next_steps(encoded.encoding, 2, None).table)
    assert future.X[:, encoded.rows.group_input].tolist() == np.arange(12_000).repeat(2).tolist()
    assert future.warnings == []


@pytest.mark.parametrize(
    "series", ["north/tea", ("north", "tea"), {"item": "tea", "shop": "north"}]
)
def test_the_latest_rows_of_one_series_come_in_order_of_time(shops, service, series):
    with spgp_client.Client(service.url) as ours:
        shown = ours.rows(shops.reference, series=series, limit=4)
        assert len(ours.rows(shops.reference).y) == 100
    expected = panel()[26:30]
    assert shown.y == pytest.approx([record.pop("y") for record in expected])
    assert shown.records == expected


def test_rows_of_an_unknown_series_are_refused(shops, model):
    for reference, code in ((shops.reference, "unknown_series"), (model, "no_series")):
        reply = shops.client.get(f"/models/{reference}/rows", params={"series": "west/tea"})
        assert "`series`" in problem(reply, 422, code)


def test_the_next_times_are_listed_for_a_model_that_needs_other_columns(client, service, model):
    days = np.busday_offset("2024-01-01", np.arange(40) // 2).astype(str)
    columns = {"day": days, "shop": ["a", "b"] * 20, "price": np.arange(40) % 3}
    priced = Trained(client, columns, np.arange(40) % 7, group="shop", effort="fast")
    with spgp_client.Client(service.url) as ours:
        future = ours.future(priced.reference, 2, series="b")
        assert future == {"day": ["2024-01-29", "2024-01-30"], "shop": ["b", "b"]}
        assert len(ours.predict(priced.reference, future | {"price": [1, 2]}).mean) == 2
        assert ours.future(priced.reference, 1)["shop"] == ["a", "b"]
    assert "`time`" in problem(
        client.get(f"/models/{model}/future?horizon=1"), 422, "no_time_column"
    )


def test_the_command_trains_on_several_group_columns_and_holidays(client, service, tmp_path):
    (file := tmp_path / "shops.csv").write_bytes(as_csv(panel()))
    flags = ["--target", "y", "--group", "shop,item", "--holidays", "US", "--effort", "fast"]
    command = [SPGP, "train", file, *flags, "--name", "holiday-shops", "--url", service.url]
    assert "--horizon 12" in subprocess.check_output(command, text=True, env=environment())
    encoding = ok(client.get("/models/holiday-shops"))["encoding"]
    assert encoding["group"] == ["shop", "item"]
    assert encoding["columns"][1]["holidays"]["place"] == "US"
    assert len(ok(client.post("/predict/holiday-shops", json={"horizon": 2}))["mean"]) == 8
    inputs = ok(client.get("/v2/models/holiday-shops"))["inputs"]
    assert [tensor["name"] for tensor in inputs] == ["shop", "item", "month"]


def test_a_sampled_source_still_knows_where_each_series_ends(tmp_path):
    days = (np.datetime64("2020-01-01") + np.arange(1000)).astype(str)
    lines = (f"s{n},tea,{day},{n}.5\n" for n in range(5) for day in days[: 1000 - 100 * n])
    (tmp_path / "a.csv").write_text("shop,item,day,y\n" + "".join(lines) + "s0,tea,,1\n")
    choices = ColumnChoices(target="y", group="shop,item")
    reader = Reader(ReadOptions(), TableLimits(), "y", choices.as_text)
    request = Request(str(tmp_path), (str(tmp_path),), reader, choices, True, 400, 0)
    encoded, stream = read_source(request, Here())
    assert len(encoded.rows) + len(stream) == 4000
    ends = dict(zip(encoded.encoding.groups, encoded.encoding.time.ends, strict=True))
    assert ends == {f"s{n} / tea": 86400 * (18262 + 999 - 100 * n) for n in range(5)}
