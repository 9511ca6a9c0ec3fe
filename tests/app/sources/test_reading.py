"""Each row of a source is read once, and nothing outside its prefixes ever is."""

import gzip
import os

import numpy as np
import polars as pl
import pytest

from app.errors import ServiceError
from app.sources import pieces
from app.sources.access import permitted
from app.sources.cluster import Here
from app.sources.reading import Request, read_source
from app.tables import ColumnChoices, ReadOptions, TableLimits, fit_encoding, read_file
from core.data.rows import Rows
from core.gp.sparse import SparsePosterior
from core.options import FitOptions
from core.search.training import train


def read(source, prefix=None, sample_rows=1000):
    reader = pieces.Reader(ReadOptions(), TableLimits(), "y", ())
    prefixes, choices = (str(prefix or source),), ColumnChoices(target="y")
    return read_source(
        Request(str(source), prefixes, reader, choices, True, sample_rows, 0), Here()
    )


def all_rows(encoded, stream):
    parts = [encoded.rows]
    stream.total(lambda rows, _: parts.append(rows) or ())
    return np.vstack([part.X for part in parts]), np.concatenate([part.y for part in parts])


def test_the_sample_is_fair_and_with_the_stream_makes_the_table(lake, readings):
    encoded, stream = read(lake / "readings")
    assert len(encoded.rows) + len(stream) == len(readings)
    assert sorted(all_rows(encoded, stream)[1]) == sorted(readings["y"])
    assert np.bincount(encoded.rows.number.astype(int) // 3001) == pytest.approx([250] * 4, abs=50)
    assert readings["y"].gather(encoded.rows.number.astype(int) - 1).to_list() == list(
        encoded.rows.y
    )
    x, z, site = encoded.encoding.columns
    assert (x.low, x.high, z.missing, site.levels[-1]) == (readings["x"].min(), 5.0, 1, "c")


def test_a_small_source_is_read_as_its_upload_is(lake, readings):
    encoded, stream = read(lake / "readings", sample_rows=20_000)
    upload = fit_encoding(read_file(readings.write_csv().encode()), ColumnChoices(target="y"))
    assert stream is None
    assert (encoded.encoding.columns, encoded.warnings) == (
        upload.encoding.columns,
        upload.warnings,
    )
    np.testing.assert_array_equal(encoded.rows.X, upload.rows.X)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_large_files_are_cut_between_their_records(readings, tmp_path, monkeypatch, ending):
    for name, size in {"PIECE_BYTES": 50_000, "_HEAD_BYTES": 20_000, "PIECE_ROWS": 700}.items():
        monkeypatch.setattr(pieces, name, size)
    table = readings.with_columns(site=pl.col("site") + '\nsaid "so"; twice')
    text = table[:8000].write_csv(separator=";", decimal_comma=True, line_terminator=ending)
    (tmp_path / "a.csv").write_bytes(f"Exported by a logger{ending * 2}{text}".encode("utf-8-sig"))
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(table[8000:9000].write_csv().encode()))
    table[9000:].select(table.columns[::-1]).write_parquet(
        tmp_path / "c.parquet", row_group_size=999
    )
    (tmp_path / "d.csv").write_text("x,z,site,y\n1,2,a,\n3,4,b,\n")
    (tmp_path / "README.md").touch()
    encoded, stream = read(tmp_path)
    assert len(stream.pieces.shares) > 15
    assert sorted(all_rows(encoded, stream)[1]) == sorted(readings["y"])
    assert len(encoded.encoding.columns[2].levels) == 3
    said = " ".join(encoded.warnings)
    assert "README.md" in said
    assert "left out 2 rows" in said


@pytest.mark.parametrize(
    ("fields", "heavy_tails"),
    [
        ({"method": "spgp"}, False),
        ({"effort": "fast", "keep_rows": False}, False),
        ({"effort": "fast", "keep_rows": False}, True),
    ],
)
@pytest.mark.trials
def test_the_model_is_conditioned_on_every_row(lake, readings, tmp_path, fields, heavy_tails):
    source = lake / "readings"
    if heavy_tails:
        # With three degrees of freedom, a reweighted candidate only ties with a plain one.
        noise = 0.3 * np.random.default_rng(0).standard_t(2, len(readings)).clip(-20, 20)
        readings.with_columns(y=pl.col("y") + noise).write_parquet(source := tmp_path / "a.parquet")
    encoded, stream = read(source, sample_rows=3000 if heavy_tails else 1000)
    options = FitOptions(pseudo_inputs=12, max_iterations=8, **fields)
    model, report = train(encoded.rows, options, stream=stream)
    assert any(told.structure.reweighted for told in report.members) == heavy_tails
    assert model.n_rows == report.rows == 12_000
    X, y = all_rows(encoded, stream)
    for member, told in zip(model.members, report.members, strict=True):
        gp, rows = member.process.first, member.likelihood.working_rows(Rows(X, y))
        prior = SparsePosterior.prior(gp.predictor.hyper, gp.posterior.objective)
        whole = prior.conditioned(gp.inputs.standardised(rows))
        gram, scale = gp.posterior.gram, 1.0
        if told.structure.reweighted:
            # Rows then count for 1.15 to 3 times as much on average, each by its own error.
            scale = np.trace(gram) / np.trace(whole.gram)
            assert 1.1 < scale < 3.1
        error = np.linalg.norm(gram / scale - whole.gram) / np.linalg.norm(whole.gram)
        assert error < (0.05 if told.structure.reweighted else 1e-5)


@pytest.mark.trials
def test_zeros_tails_and_outliers_outside_the_sample_are_allowed_for(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 40_000)
    y = (rng.random(len(x)) < x) * (20 + 5 * x + 0.3 * rng.standard_t(4, len(x)))
    y[[111, 22_222, 33_333]] = 1e6, 2e6, 3e6
    pl.DataFrame({"x": x, "y": y}).write_parquet(tmp_path / "claims.parquet")
    encoded, stream = read(tmp_path, sample_rows=3000)
    model, report = train(encoded.rows, FitOptions(), stream=stream)
    assert [mass.value for mass in model.point_masses] == [0]
    assert "left out 2 more" in " ".join(report.warnings)
    at = np.array([0.2, 0.5, 0.8])
    prediction = model.predict(at[:, None])
    assert prediction.rest.mean == pytest.approx(20 + 5 * at, abs=0.03)
    assert prediction.chance == pytest.approx(1 - at, abs=0.04)  # 600 held-out rows calibrate it


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PAR1 cut short", "damaged"),
        (b"x,z,site,y\n" + b"1,2,a,3\n" * 50 + b"1,2\n" + b"1,2,a,3\n" * 50, "line 52"),
        (b"x,z,site,y\n" + b"1,2,a,3\n" * 50 + b"one,2,a,3\n" + b"1,2,a,3\n", "'one'"),
        (b"x,depth,site,y\n1,2,a,3\n", "'depth'"),
    ],
)
def test_an_unreadable_part_is_named(readings, tmp_path, content, cause):
    readings.write_parquet(tmp_path / "a.parquet")
    (tmp_path / (name := "b.parquet" if content.startswith(b"PAR1") else "b.csv")).write_bytes(
        content
    )
    with pytest.raises(ServiceError, match=f"'{name}'.*{cause}"):
        read(tmp_path)


def test_a_part_that_changes_or_turns_into_a_link_is_noticed(readings, tmp_path):
    (folder := tmp_path / "in").mkdir()
    readings.write_parquet(part := folder / "a.parquet")
    encoded, stream = read(folder)
    part.rename(tmp_path / "outside")
    part.symlink_to(tmp_path / "outside")
    with pytest.raises(ServiceError, match=r"'a\.parquet'.*link out"):
        all_rows(encoded, stream)
    part.unlink()
    readings[1:].write_parquet(part)
    with pytest.raises(ServiceError, match=r"'a\.parquet'.*changed"):
        all_rows(encoded, stream)


def test_links_and_pipes_in_a_folder_do_not_get_out(lake, tmp_path):
    (tmp_path / "folder").symlink_to(lake / "readings")
    with pytest.raises(ServiceError, match="link out"):
        read(tmp_path / "folder", tmp_path)
    with pytest.raises(ServiceError, match="'folder' is a link"):
        read(tmp_path)
    (tmp_path / "folder").unlink()
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(ServiceError, match=r"'pipe\.csv'.*plain file"):
        read(tmp_path)


@pytest.mark.parametrize(
    "address",
    [
        *(
            "/lake/in/../out",
            "/lake/in/%2e%2e/out",
            "/lake/inner",
            "/lake",
            "lake/in",
            "/lake/in/\0",
        ),
        *("s3://b/in/../out", "s3://b/inner", "s3://b2/in", "s3://key:secret@b/in", "s3://b"),
        *("s3://lake/in", "/b/in", "s3:///lake/in", "file:///lake/in", "http://127.0.0.1/lake/in"),
    ],
)
def test_other_addresses_are_refused_and_not_repeated(address):
    with pytest.raises(ServiceError) as refusal:
        permitted(address, ["/lake/in", "s3://b/in/"])
    assert refusal.value.code == "source_not_allowed"
    assert "secret" not in refusal.value.detail


def test_addresses_under_a_prefix_are_made_plain():
    given = ["/lake/in", "/lake/in//a/./b.csv", "s3://b/in", "s3://b/in//a/"]
    plain = ["/lake/in", "/lake/in/a/b.csv", "s3://b/in", "s3://b/in/a"]
    assert [permitted(address, ["/lake/in/", "s3://b/in"]) for address in given] == plain
