"""A model in a few lines: what it is, how good it is, and how to use it."""

from typing import Any

from app.cli.display import as_text, say, show_table, suggest, warn
from app.cli.remote import command_line
from spgp_client import Client, Model

_SHOWN_INPUTS, _SHOWN_SERIES = 5, 3
_STRATEGIES = {
    "paper": "the paper's method",
    "series": "time series",
    "small_tables": "small tables",
    "large_tables": "large tables",
}


def show_model(client: Client, model: Model, url: str | None, file: str = "-") -> None:
    aliases = f" ({', '.join(model.aliases)})" if model.aliases else ""
    say(f"{model.reference}{aliases} predicts {model.target}, from {model.rows:,} rows.")
    if model.parent:
        say(f"Made from {model.parent}; {model.appended_rows:,} rows came after the fit.")
    if model.kept_rows:
        say(f"It holds {model.kept_rows:,} of those rows, which anyone with its file can read.")
    if shape := model.report.get("shape"):
        say(shape["description"])
    if model.strategy:
        say(f"Strategy: {_STRATEGIES.get(model.strategy, model.strategy)}")
    members = model.report["members"]
    for member in members:
        share = f"{member['weight']:.0%} " if len(members) > 1 else ""
        say(f"Model:  {share}{_structure(member['structure'])}")
    for point_mass in shape["spikes"] if shape else ():
        say(f"Model:  a hurdle model for the point mass at {as_text(point_mass)}")
    for skipped in model.skipped:
        say(f"Skipped: {skipped['feature']}. {skipped['reason']}")
    inputs = [f"{name} {share:.0%}" for name, share in model.relevance.items()]
    rest = [f"and {len(inputs) - _SHOWN_INPUTS} more"] if len(inputs) > _SHOWN_INPUTS else []
    say(f"Inputs: {', '.join(inputs[:_SHOWN_INPUTS] + rest)}")
    say(f"Fitted in {as_text(round(model.report['seconds'], 1))} s.")
    say()
    _show_scores(model)
    say(model.report["validation"]["description"])
    if ahead := model.report["validation"].get("ahead"):
        say()
        show_table(
            ["Backtest, steps ahead", "RMSE", "Inside the 90% interval"],
            [[_steps(span), span["rmse"], f"{span['coverage']:.0%}"] for span in ahead],
        )
    if line := _against_naive(model.report["validation"]):
        say(line)
    if model.warnings:
        say()
        warn(model.warnings)
    say()
    words = ["predict", model.reference, "FILE" if file == "-" else file, "--interval", "0.9"]
    if model.report.get("history") and len(model.relevance) == 1 + bool(model.encoding["group"]):
        words[2:3] = ["--horizon", "12"]
    suggest("predict", command_line(client, url, *words))


def _show_scores(model: Model) -> None:
    titles = {"scores": "This model", "baseline": "Predicting the mean", "naive": "Naive forecast"}
    validation = model.report["validation"]
    shown = {title: validation[key] for key, title in titles.items() if validation.get(key)}
    show_table(
        ["", *shown],
        [
            ["RMSE (lower is better)", *(scores["rmse"] for scores in shown.values())],
            ["NLPD (lower is better)", *(scores["nlpd"] for scores in shown.values())],
            [
                "Inside the 90% interval",
                *(f"{scores['coverage']:.0%}" for scores in shown.values()),
            ],
        ],
    )


def _against_naive(validation: dict[str, Any]) -> str | None:
    if not (series := validation.get("series")):
        return None
    scored = f"{len(series['group']):,} series in the backtest"
    if not (worse := validation.get("worse_than_naive")):
        return f"Of the {scored}, none did worse than seasonal naive."
    rest = f" and {len(worse) - _SHOWN_SERIES:,} more" * (len(worse) > _SHOWN_SERIES)
    names = ", ".join(worse[:_SHOWN_SERIES])
    return f"Of the {scored}, {len(worse):,} did worse than seasonal naive: {names}{rest}."


def _steps(ahead: dict[str, Any]) -> str:
    return " to ".join(map(str, dict.fromkeys([ahead["first_step"], ahead["last_step"]])))


def _structure(structure: dict[str, Any]) -> str:
    size, dimensions = structure["pseudo_inputs"], structure["dimensions"]
    transform = structure["target_transform"]
    # Reports from before `kernel` could be null give one even to a member with no GP.
    has_gp = structure["kernel"] is not None and structure["method"] != "auto"
    parts = [
        has_gp and structure["method"],
        not (has_gp or structure.get("drift")) and "constant mean",
        has_gp and structure["objective"],
        has_gp and structure["kernel"],
        size and f"{size} pseudo-inputs",
        dimensions and f"projected to {dimensions}",
        structure["noise_function"] and "heteroscedastic noise",
        structure["terms"] and "basis functions",
        structure["learned_warp"] and "learned input warping",
        structure["noise_free"] and "no noise",
        structure["local"] and "nearest-neighbour GP",
        structure.get("reweighted") and "outliers down-weighted",
        structure.get("drift") and "time-series component",
        transform != "none" and f"{transform} target",
    ]
    return ", ".join(part for part in parts if part)
