"""Distinct candidates a CPU second, and accuracy on unseen people, beside the peers' searches."""

import random
import time
from dataclasses import replace

import numpy as np
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import data_folder
from wakeband_edge.features import feature_names
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.classifiers.registry import fit_classifier
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.data.table import Extraction, build_table
from wakeband_trainer.searches.problem import Limits, Problem, Selection
from wakeband_trainer.searches.registry import SEARCHES

MAX_FEATURES = 12
OUTER_FOLDS = 4
PEER_CROWD, PEER_STEPS = 10, 4
"""Few candidates, but already more CPU time than our whole searches take."""


def eegmat():
    """Windows that do not overlap. Those with a gap are left out, as the peers cannot take them."""
    manifest = load_manifest(data_folder() / "eegmat/manifest.csv")
    signal = SignalSettings(hop=2.0)
    names = feature_names(["bands", "relative", "time", "spectral"], manifest.channels, signal)
    table = build_table(manifest, Extraction(tuple(names), signal), Executor())
    rows = np.flatnonzero((table.windows.label >= 0) & np.isfinite(table.values).all(axis=1))
    labels, people = table.windows.label[rows], table.windows.person[rows]
    limits = Limits(max_features=MAX_FEATURES)
    return Problem(table.values[rows], labels, people, table.names, table.reads, limits)


def compare(searches, problem):
    """Print a row for each search, all on the same folds, and return their candidates a second."""
    print(
        f"{len(problem.labels)} windows, {len(problem.names)} features, at most {MAX_FEATURES} "
        f"kept; means of {OUTER_FOLDS} folds of whole people, RBF SVM, one thread"
    )
    print(f"{'search':<22}{'candidates':>11}{'CPU s':>8}{'a second':>10}{'kept':>6}  accuracy")
    rates = {}
    for name, search in searches.items():
        with threadpool_limits(1):
            folds = np.array([_fold(search, problem, fold) for fold in range(OUTER_FOLDS)])
        candidates, seconds, kept, accuracy = folds.mean(axis=0)
        rates[name] = candidates / seconds
        print(
            f"{name:<22}{candidates:>11.0f}{seconds:>8.1f}{rates[name]:>10.1f}{kept:>6.1f}"
            f"  {accuracy:.3f} ({folds[:, -1].min():.2f} to {folds[:, -1].max():.2f})",
            flush=True,
        )
    return rates


def _fold(search, problem, fold):
    held = problem.groups % OUTER_FOLDS == fold
    values, labels, groups = problem.values[~held], problem.labels[~held], problem.groups[~held]
    training = replace(problem, values=values, labels=labels, groups=groups)
    start = time.process_time()
    selection = search(training, np.random.default_rng(fold), lambda share: None)
    seconds = time.process_time() - start
    columns, settings = selection.features, selection.classifier_settings
    classifier = fit_classifier("rbf-svm", values[:, columns], labels, groups, settings=settings)
    predicted = classifier.predict_proba(problem.values[held][:, columns]).argmax(axis=1)
    accuracy = balanced_accuracy_score(problem.labels[held], predicted)
    return selection.evaluations, seconds, len(columns), accuracy


def peer_parts(problem):
    """Standardised values, the SVM with wakeband's defaults, and three grouped inner folds."""
    svm = SVC(C=0.3, gamma=0.25 / MAX_FEATURES, class_weight="balanced")
    splits = list(GroupKFold(3).split(problem.values, problem.labels, problem.groups))
    return StandardScaler().fit_transform(problem.values), svm, splits


def genetic_opt(problem, rng, progress):
    from sklearn_genetic import GAFeatureSelectionCV

    seed = int(rng.integers(2**31))
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002 (the peer draws from the global generators)
    values, svm, splits = peer_parts(problem)
    search = GAFeatureSelectionCV(
        svm,
        cv=splits,
        scoring="balanced_accuracy",
        population_size=PEER_CROWD,
        generations=PEER_STEPS // 2,  # it breeds two children for each parent
        crossover_probability=0.95,
        mutation_probability=0.01,  # also a chance per bit: its 0.8 breaks the limit every time
        max_features=MAX_FEATURES,
        verbose=False,
    ).fit(values, problem.labels)
    return Selection(np.flatnonzero(search.support_), evaluations=len(search.fitness_cache))


def run_niapy(algorithm, loss, n_features, budget):
    """Minimise `loss` over the features with a position above one half, the highest first."""
    import niapy.problems
    import niapy.task

    losses = {}

    class Subsets(niapy.problems.Problem):
        def _evaluate(self, x):
            size = np.clip(np.count_nonzero(x > 0.5), 1, MAX_FEATURES)
            subset = np.sort(np.argsort(-x)[:size])
            if tuple(subset) not in losses:
                losses[tuple(subset)] = loss(subset)
            return losses[tuple(subset)]

    algorithm.run(niapy.task.Task(Subsets(n_features, 0, 1), max_evals=budget))
    if algorithm.exception:
        raise algorithm.exception
    return Selection(np.array(min(losses, key=losses.get)), evaluations=len(losses))


def niapy_pso(problem, rng, progress):
    from niapy.algorithms.basic import ParticleSwarmAlgorithm

    values, svm, splits = peer_parts(problem)

    def loss(subset):
        columns, labels = values[:, subset], problem.labels
        return -cross_val_score(svm, columns, labels, cv=splits, scoring="balanced_accuracy").mean()

    swarm = ParticleSwarmAlgorithm(PEER_CROWD, seed=int(rng.integers(2**31)))
    return run_niapy(swarm, loss, values.shape[1], PEER_CROWD * PEER_STEPS)


def main():
    searches = {
        "ga": SEARCHES["ga"],
        "sklearn-genetic-opt": genetic_opt,
        "mrmr-pso": SEARCHES["mrmr-pso"],
        "NiaPy PSO": niapy_pso,
    }
    rates = compare(searches, eegmat())
    for ours, peer in (("ga", "sklearn-genetic-opt"), ("mrmr-pso", "NiaPy PSO")):
        print(f"{ours}: {rates[ours] / rates[peer]:.0f} times the candidates a second of {peer}")
    print("The peers fit an SVM to each candidate; ours score them by ridge regression first.")


if __name__ == "__main__":
    main()
