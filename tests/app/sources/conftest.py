import numpy as np
import polars as pl
import pytest


@pytest.fixture(scope="session")
def readings():
    """With one extreme, one gap and one level that a sample is unlikely to hold."""
    rng, rows = np.random.default_rng(0), 12_000
    x, z, site = rng.uniform(-3, 3, rows), rng.normal(size=rows), rng.choice(["a", "b"], rows)
    x[7001], z[9002], site[11_003] = 5.0, np.nan, "c"
    y = np.sin(2 * x) + (site == "b") + rng.normal(0, 0.1, rows)
    return pl.DataFrame({"x": x, "z": z, "site": site, "y": y}).fill_nan(None)


@pytest.fixture(scope="session")
def lake(tmp_path_factory, readings):
    """A permitted folder. Its `readings` are in parts of both formats, as a job leaves them."""
    lake = tmp_path_factory.mktemp("root") / "lake"
    (folder := lake / "readings" / "day=1").mkdir(parents=True)
    for number, part in enumerate(readings.iter_slices(3000)):
        write = part.write_csv if number == 2 else part.write_parquet
        write(folder / f"part-{number}.{'csv' if number == 2 else 'parquet'}")
    readings[:0].write_parquet(folder / "part-4.parquet")
    (folder / "_SUCCESS").touch()
    return lake
