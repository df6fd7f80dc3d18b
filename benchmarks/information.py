"""How much of the events' information the default learner finds, beside LightGBM and our network.

The measure is J = 2 D[t] − Σ w t², for a centred score t on independent events, where D[t] is
the simulation's own derivative of Σ w t. Every learner trains on four fifths of the events.

The samples, and the peers' results in peers.json, stay in build/information. The section `vbf`
needs the reference data in REFINABLE_REFERENCE_DATA.
"""

import json
import time

import harness
import information_problems as problems
import numpy as np

from refinable import Sample, jit
from refinable.config.learners import learner_settings
from refinable.events.folds import fold_of
from refinable.learn import cross_fit, make_learner

MUST_REACH = {"ctGRe": 183, "ctGIm": 93, "ctj8": 76, "cQj18": 52, "jes": 33, "shower": 45}
OF_THE_BEST_PEER = 0.95
PLAIN = {"learning_rate": 0.05, "num_leaves": 16, "min_data_in_leaf": 200, "verbose": -1}
RANDOM_CUTS = PLAIN | {"extra_trees": True, "feature_fraction": 0.5}
LIGHTGBM = [PLAIN, RANDOM_CUTS, RANDOM_CUTS | {"num_leaves": 6, "min_data_in_leaf": 20}]


def information(scores_of, judge, problem):
    """J for each parameter that is shown; ``scores_of(x)`` has one column for each."""
    reference, target = judge.reference, judge.target
    w, scores = reference.w / reference.w.sum(dtype=float), scores_of(reference.x)
    mean = w @ scores
    scores = scores - mean

    def moved(varied):
        own = isinstance(varied, Sample)
        weights, values = (varied.w, scores_of(varied.x) - mean) if own else (varied, scores)
        return weights @ values / weights.sum(dtype=float)

    if problem.task == "smeft":
        response = np.sum(target[:, columns(problem)] * scores, axis=0) / reference.w.sum(
            dtype=float
        )
    else:
        low, high = outermost(target)
        response = (moved(target[high,]) - (moved(target[low,]) if low else 0)) / (high - low)
    return problem.expected_events * (2 * response - w @ scores**2)


def columns(problem):
    return [problem.parameters.index(name) for name in problem.shown]


def outermost(variations):
    values = [0, *(point[0] for point in variations)]
    return min(values), max(values)


def untrained(problem, kind):
    """With the settings that the workflow gives it by default."""
    target = problem.training.target
    separate = problem.task == "variation" and isinstance(next(iter(target.values())), Sample)
    settings = learner_settings(kind, {}, [], None, separate)
    if kind == "network" and problem.task == "smeft":
        settings["loss"] = "squared_error"
    return make_learner(
        problem.task, settings.pop("type"), parameters=problem.parameters, **settings
    )


def by_default(problem, judge):
    fitted = cross_fit(untrained(problem, "trees"), *vars(problem.training).values())

    def scores_of(x):  # by position, so that an event's shifted copies mostly meet one fold
        folds = np.arange(len(x)) * fitted.folds // len(x)
        return fitted.predict_by_fold(x, folds)[:, columns(problem)]

    return information(scores_of, judge, problem)


def by_network(problem, judge):
    network = untrained(problem, "network").fit(*vars(problem.training).values())
    return information(lambda x: network.predict(x)[:, columns(problem)], judge, problem)


def by_lightgbm(problem, judge):
    """One model for each term, stopped early. The judging events choose among the settings."""
    import lightgbm

    reference, target = problem.training.reference, problem.training.target
    x, w, ids, objective, scale = reference.x, reference.w, reference.ids, "regression", 1.0
    if problem.task == "smeft":
        labels = target[:, columns(problem)].T / w
    else:
        low, high = outermost(target)
        pair = [target[low,] if low else reference, target[high,]]
        if isinstance(pair[1], Sample):
            parts = [(each.x, each.w / each.w.sum(), each.ids) for each in pair]
            x, w, ids = map(np.concatenate, zip(*parts, strict=True))
            labels, objective, scale = [np.arange(len(w)) >= len(pair[0].w)], "binary", high - low
        else:
            labels = [np.log(pair[1] / pair[0]) / (high - low)]
    held, w, found = fold_of(ids) == 0, w / w.mean(), []
    for settings in LIGHTGBM:
        settings, models = settings | {"objective": objective, "num_threads": jit.threads()}, []
        for label in labels:
            train, valid = (lightgbm.Dataset(x[m], label[m], weight=w[m]) for m in (~held, held))
            stop = [lightgbm.early_stopping(60, verbose=False)]
            models.append(lightgbm.train(settings, train, 1000, [valid], callbacks=stop))

        def scores_of(x, models=models):
            options = {"raw_score": True, "num_threads": jit.threads()}
            return np.column_stack([model.predict(x, **options) for model in models]) / scale

        found.append(information(scores_of, judge, problem))
    return np.max(found, axis=0)


def compare(section, cases, must_reach=None):
    """Print each column's J, as the mean over the problems that show it."""
    path, table = problems.FOLDER / "peers.json", {}
    path.parent.mkdir(parents=True, exist_ok=True)
    for number, problem in enumerate(cases):
        judge, start = problem.judge(), time.process_time()
        found = [by_default(problem, judge)]
        print(f"{section}, {problem.shown}: {time.process_time() - start:.0f} CPU s", flush=True)
        for peer in (by_lightgbm, by_network):
            key = f"{section} {number} {peer.__name__}"
            if key not in (peers := json.loads(path.read_text()) if path.exists() else {}):
                peers[key] = peer(problem, judge).tolist()
                path.write_text(json.dumps(peers, indent=1))
            found.append(peers[key])
        for name, values in zip(problem.shown, np.transpose(found), strict=True):
            table.setdefault(name, []).append(values)
    for name, rows in table.items():
        ours, *peers = np.mean(rows, axis=0)
        ok = ours >= max(peers) - (1 - OF_THE_BEST_PEER) * abs(max(peers))
        line = f"{section}, {name}: J = {ours:.4g}; LightGBM {peers[0]:.4g}, network {peers[1]:.4g}"
        if must_reach:
            line, ok = f"{line}, to reach {must_reach[name]}", ok and ours >= must_reach[name]
        print(f"{line}: {'ok' if ok else 'MISSED'}", flush=True)


def default():
    compare("default", problems.ttbar("default"), MUST_REACH)


def paper():
    compare("paper", problems.ttbar("paper"))


def vbf():
    compare("vbf", problems.vector_boson_fusion())


def steps():
    compare("steps", problems.sharp_steps())


if __name__ == "__main__":
    harness.run_sections(__doc__, steps, vbf, default, paper)
