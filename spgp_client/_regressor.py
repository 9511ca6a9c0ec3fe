"""The service as a scikit-learn regressor."""

import copy
import uuid
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from functools import cache, partial
from typing import Any, Self, Unpack

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from spgp_client._cells import dense, is_instance
from spgp_client._cleanup import delete_unwanted, delete_with
from spgp_client._client import Client
from spgp_client._errors import ApiError, InputError
from spgp_client._fields import PredictFields
from spgp_client._interruptible import train_or_cancel
from spgp_client._loading import LoadedModel, for_regressor
from spgp_client._local import shared_client
from spgp_client._prediction import Array, Prediction

# Each regressor's opened model, with the file and the `url` that it is for. It is kept outside the
# regressor, whose attributes go into pickles and may not change when it predicts.
_opened = weakref.WeakKeyDictionary["SPGPRegressor", tuple[tuple[bytes, str | None], LoadedModel]]()


@cache
def _connect(url: str) -> Client:
    """Return the client that all regressors share for this server."""
    return Client(url)


@dataclass(eq=False, repr=False)
class SPGPRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Fits on the server at `url`, or else in a private service that all regressors share.

    It predicts in this process, from its model file, and turns to that service only if it cannot.
    A server's key comes from SPGP_API_KEY, and so stays out of pickles and printed pipelines.
    The keywords are the service's training fields; None leaves one to the service. Once fitted,
    `model_` is the `Model`, with its scores and warnings, and `model_file_` its file.
    """

    url: str | None = None
    _: KW_ONLY
    name: str | None = None
    features: Sequence[str] | None = None
    ignore: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    weight: str | None = None
    noise_sd: str | None = None
    group: str | Sequence[str] | None = None
    time: str | None = None
    holidays: str | None = None
    target_shape: str | None = None
    target_min: float | None = None
    target_max: float | None = None
    method: str | None = None
    pseudo_inputs: int | None = None
    dimensions: int | None = None
    objective: str | None = None
    kernel: str | None = None
    noise_function: bool | None = None
    regularize: bool | None = None
    target_transform: str | None = None
    log_offset: float | None = None
    holdout: str | None = None
    effort: str | None = None
    restarts: int | None = None
    max_iterations: int | None = None
    time_limit: float | None = None
    seed: int | None = None
    keep_rows: bool | None = None
    decimal: str | None = None
    date_format: str | None = None
    missing_values: Sequence[str | float] | None = None
    earliest_year: int | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit a model. `groups`, such as batches or people, are held out whole to score it.

        A fit that fails leaves the regressor as it was. One that is interrupted cancels its job.
        """
        draft = copy.copy(self)
        draft._fit(X, y, sample_weight, groups)
        self.__dict__ = draft.__dict__  # in one step, so that Ctrl-C cannot leave a mixed state
        _opened.pop(self, None)
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        if y is None:
            raise InputError("SPGPRegressor requires y to be passed, but the target y is None.")
        columns, fields = self._columns(X, reset=True), self.get_params()
        y = _per_row("y", column_or_1d(y, warn=True), columns)
        given = {"weight": ("sample_weight", sample_weight), "group": ("groups", groups)}
        for role, (argument, values) in given.items():
            if values is not None:
                if fields[role]:
                    raise InputError(f"Both `{role}` and `{argument}` are given. Keep one.")
                fields[role] = _spare_name(role, columns)
                columns[fields[role]] = _per_row(argument, values, columns)
        self._group_column = None if groups is None else fields["group"]
        del fields["url"]

        if sample_weight is not None and not columns[fields["weight"]].any():
            raise InputError("Every `sample_weight` is zero, which leaves no row to fit.")

        delete_unwanted()
        # It never predicts by `name`, which at another time or place may mean another model.
        # Released pickles hold this attribute, so it keeps its name.
        self._own_name, client = f"sklearn-{uuid.uuid4().hex}", self._client()
        fields["name"] = self.name or self._own_name
        submit, keep = partial(client.submit_training, columns, y, **fields), self.url and self.name
        with _as_value_errors(f" (n_samples={len(y)}, n_features={self.n_features_in_})"):
            self.model_ = train_or_cancel(client, submit, keep_model=bool(keep))
        if not keep:
            delete_with(self.model_, client, self.model_.reference)
        self.model_file_ = client._model_file(self.model_)

    def predict(
        self, X: Any, return_std: bool = False, return_cov: bool = False, *, groups: Any = None
    ) -> Any:
        """Predict the mean and, if asked, new observations' standard deviation or covariance."""
        if return_std and return_cov:
            raise InputError("At most one of `return_std` and `return_cov` can be asked for.")
        if return_cov:
            joint = self._ask(X, groups, outputs=["mean", "covariance"])
            return joint.mean, joint.covariance
        if return_std:
            prediction = self._ask(X, groups)
            return prediction.mean, np.sqrt(prediction.variance)
        return self._ask(X, groups, outputs=["mean"]).mean

    def predict_interval(self, X: Any, level: float = 0.9, *, groups: Any = None) -> Array:
        """Return the ends, [n, 2], of the central interval with probability `level`."""
        prediction = self._ask(X, groups, outputs=["mean"], interval=level)
        return np.column_stack([prediction.lower, prediction.upper])

    def predict_quantiles(self, X: Any, quantiles: Sequence[float], *, groups: Any = None) -> Array:
        """Return these quantiles of a new observation at each row, [n, quantiles]."""
        return self._ask(X, groups, outputs=["mean"], quantiles=quantiles).quantiles

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inputs = tags.input_tags
        inputs.allow_nan = inputs.sparse = inputs.string = True
        return tags

    def _client(self) -> Client:
        return _connect(self.url) if self.url else shared_client()

    def _ask(self, X: Any, groups: Any, **fields: Unpack[PredictFields]) -> Prediction:
        check_is_fitted(self, "model_file_")
        columns = self._columns(X, reset=False)
        if groups is not None:
            if not self._group_column:
                raise InputError("`groups` was not given to `fit`, so it has no use here.")
            columns[self._group_column] = _per_row("groups", groups, columns)
        with _as_value_errors():
            return self._loaded().predict(columns, **fields)

    def _loaded(self) -> LoadedModel:
        source = (self.model_file_, self.url)
        opened = _opened.get(self)
        if opened is None or opened[0] != source:
            server = _connect(self.url) if self.url else None
            opened = _opened[self] = source, for_regressor(self.model_file_, self._own_name, server)
        return opened[1]

    def _columns(self, X: Any, *, reset: bool) -> dict[str, Any]:
        if any(is_instance(X, library, "DataFrame") for library in ("pandas", "polars")):
            validate_data(self, X, reset=reset, skip_check_array=True)
            if len(set(X.columns)) < len(X.columns):
                raise InputError("The frame has duplicate column names. Rename the repeats.")
            columns = [X[name] for name in X.columns]
        else:
            X = dense(X)
            # NumPy would turn the numbers and missing values of a list with any text into text.
            is_text = isinstance(X, list) and np.asarray(X).dtype.kind == "U"
            X = check_array(X, dtype=object if is_text else None, ensure_all_finite=False)
            validate_data(self, X, reset=reset, skip_check_array=True)
            columns = list(X.T)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(len(columns))])
        return dict(zip(names, columns, strict=True))


def _per_row(what: str, values: Any, columns: dict[str, Any]) -> Any:
    rows = len(next(iter(columns.values())))
    values = np.full(rows, values) if np.isscalar(values) else np.asarray(values)
    if values.shape != (rows,):
        raise InputError(f"`{what}` has the shape {values.shape}, and X has {rows} rows.")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError(f"Input {what} contains NaN or infinity.")
    return values


def _spare_name(name: str, columns: dict[str, Any]) -> str:
    taken = {column.casefold() for column in columns}
    while name in taken:
        name += "_"
    return name


@contextmanager
def _as_value_errors(ending: str = "") -> Iterator[None]:
    """Raise a refusal of the data or a parameter as the ValueError that scikit-learn expects."""
    try:
        yield
    except ApiError as error:
        if error.status != 422:
            raise
        raise InputError(error.detail + ending) from error
