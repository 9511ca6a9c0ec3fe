"""A model in a few lines: what it is, how good it is, and how to use it."""

from typing import Any

from app.cli.display import as_text, say, show_table, suggest, warn
from app.cli.remote import command_line
from spgp_client import Client, Model

_SHOWN_INPUTS = 5


def show_model(client: Client, model: Model, url: str | None, file: str = "-") -> None:
    aliases = f" ({', '.join(model.aliases)})" if model.aliases else ""
    say(f"{model.reference}{aliases} predicts {model.target}, from {model.rows:,} rows.")
    if model.parent:
        say(f"Made from {model.parent}; {model.appended_rows:,} rows came after the fit.")
    if model.kept_rows:
        say(f"It holds {model.kept_rows:,} of those rows, which anyone with its file can read.")
    if shape := model.report.get("shape"):
        say(shape["description"])
    members = model.report["members"]
    for member in members:
        share = f"{member['weight']:.0%} " if len(members) > 1 else ""
        say(f"Model:  {share}{_structure(member['structure'])}")
    inputs = [f"{name} {share:.0%}" for name, share in model.relevance.items()]
    more = [f"and {len(inputs) - _SHOWN_INPUTS} more"] if len(inputs) > _SHOWN_INPUTS else []
    say(f"Inputs: {', '.join(inputs[:_SHOWN_INPUTS] + more)}")
    say(f"Fitted in {as_text(round(model.report['seconds'], 1))} s.")
    say()
    _show_scores(model)
    say(model.report["validation"]["description"])
    if ahead := model.report["validation"].get("ahead"):
        say()
        show_table(
            ["Steps ahead", "RMSE", "Inside the 90% interval"],
            [[_steps(own), own["rmse"], f"{own['coverage']:.0%}"] for own in ahead],
        )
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
            ["Inside the 90% interval", *(f"{own['coverage']:.0%}" for own in shown.values())],
        ],
    )


def _steps(ahead: dict[str, Any]) -> str:
    return " to ".join(map(str, dict.fromkeys([ahead["first_step"], ahead["last_step"]])))


def _structure(structure: dict[str, Any]) -> str:
    size, dimensions = structure["pseudo_inputs"], structure["dimensions"]
    transform = structure["target_transform"]
    parts = [
        structure["method"],
        structure["objective"],
        structure["method"] != "auto" and structure["kernel"],
        size and f"{size} pseudo-inputs",
        dimensions and f"projected to {dimensions}",
        structure["noise_function"] and "noise function",
        structure["terms"] and "terms",
        structure["learned_warp"] and "learned warp",
        structure["noise_free"] and "no noise",
        structure["local"] and "local part",
        structure.get("reweighted") and "reweighted",
        structure.get("drift") and "drift over time",
        transform != "none" and f"{transform} target",
    ]
    return ", ".join(filter(None, parts))
