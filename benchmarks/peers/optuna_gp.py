"""Optuna's GP sampler on one problem: prints the regret of each seed."""

import json
import sys
from importlib import import_module
from typing import Any

import optuna
import torch


def regret(problem: Any, seed: int) -> float:
    def objective(trial: Any) -> Any:
        for name, values in problem.space.items():
            if isinstance(values[0], str):
                trial.suggest_categorical(name, values)
            else:
                ask = trial.suggest_float if isinstance(values[0], float) else trial.suggest_int
                ask(name, *values)
        return problem.measure(trial.params, seed, trial.number)

    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
    for run in problem.start(seed):
        study.enqueue_trial(run)
    study.optimize(objective, n_trials=problem.runs)
    return float(problem.regret([trial.params for trial in study.trials]))


if __name__ == "__main__":
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    chosen = import_module("objectives").PROBLEMS[sys.argv[1]]
    print(json.dumps([regret(chosen, seed) for seed in range(int(sys.argv[2]))]))
