"""Hag et al. 2021: mRMR makes a short list, and a swarm picks from it and tunes an RBF SVM."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.classifiers.svm import DEFAULT_C, DEFAULT_SPREAD
from wakeband_trainer.searches.damped import DampedRidge
from wakeband_trainer.searches.fitness import Fitness, SearchLog, f_measure_loss
from wakeband_trainer.searches.greedy import rank_by_mrmr
from wakeband_trainer.searches.limits import Limiter
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.pso import Swarm
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.searches.validators import HeldOutRidge, RadialSvm

_OCTAVES = 4
"""C and gamma range this far on either side of their defaults, in steps of an octave."""
_OCTAVE_CHARGE = 0.01
"""The F-measure that each octave away from the defaults must gain, since that score is noisy."""
_TUNING_STEPS = 6
_SVM_ROWS = 400
_MAX_SPEED = 0.5


@dataclass(frozen=True)
class MrmrPso:
    """Fly one swarm over mRMR's short list, and a second over the SVM's C and gamma."""

    particles: int = 50
    tuning_particles: int = 6
    steps: int = 200
    patience: int = 40
    """The first swarm stops after this many steps without a better subset."""
    pull: float = 2.0
    """c1 and c2."""
    short_list: int = 100
    size: int = 100
    """The most features to keep where there is no limit on them."""
    paper_loss: bool = False
    """Whether to go by F-measure alone, from a short list on any electrodes."""

    def __call__(self, problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
        limiter, sample = Limiter(problem, self.size), Sample(problem, rng, most=5000, folds=4)
        svm = RadialSvm(sample, _SVM_ROWS, rng)
        if self.paper_loss:
            ridge, pools = HeldOutRidge(sample), [sample.pool(limiter.allowed)]
            screen = Fitness(problem, sample, lambda each: f_measure_loss(ridge.validate(each)[0]))
            judge = Fitness(problem, sample, partial(_svm_loss, svm))
        else:
            damped = DampedRidge(problem, sample, limiter)
            pools = damped.short_list()
            screen = judge = Fitness(problem, sample, damped.loss)
        listed, fitting = self._short_list(problem, sample, limiter, pools)
        inertia = 0.4 + 0.5 * float(sample.mutual_information(listed).mean())

        def decode(position: Doubles) -> Indices:
            wanted = max(1, np.count_nonzero(position > 0.5))
            return limiter.take(listed[np.argsort(-position, kind="stable")[:wanted]])

        def encode(subset: Indices) -> Doubles:
            """Keep the leader off the walls, where no other feature could pass one of its own."""
            return np.where(np.isin(listed, subset), 0.6, 0.4)

        positions = rng.random((self.particles, len(listed)))
        for index, position in enumerate(positions):  # each starts on one set of electrodes
            position[~np.isin(listed, pools[index % len(pools)])] /= 2
        swarm, leader = Swarm(positions, self.pull, _MAX_SPEED, rng), encode(fitting)
        log = SearchLog(screen, self.steps + _TUNING_STEPS, progress)
        log.step(decode(leader), judge(decode(leader)))
        for _ in range(self.steps):
            subsets = [decode(position) for position in swarm.positions]
            losses = np.array([screen(subset) for subset in subsets])
            swarm.remember(losses)
            best = int(losses.argmin())
            if (loss := judge(subsets[best])) < log.loss:
                leader = encode(subsets[best])
            log.step(subsets[best], loss)
            if log.stalled(self.patience):
                break
            swarm.fly(leader, inertia)
        subset = decode(leader)
        octaves = self.tune(partial(_svm_loss, svm, subset), inertia, rng)
        return log.selection(_settings(subset, *octaves))

    def _short_list(
        self, problem: Problem, sample: Sample, limiter: Limiter, pools: list[Indices]
    ) -> tuple[Indices, Indices]:
        """Return mRMR's list from all pools, and its choice from the first within the limits."""
        columns = np.arange(len(problem.names))
        first, anywhere = np.isin(columns, pools[0]), np.isin(columns, np.concatenate(pools))

        def addable(chosen: Indices) -> Flags:
            return limiter.addable(chosen) & first

        def unlisted(chosen: Indices) -> Flags:
            return anywhere & ~np.isin(columns, chosen)

        fitting = rank_by_mrmr(problem, sample, addable, min(limiter.max_features, self.size // 2))
        others = rank_by_mrmr(problem, sample, unlisted, self.short_list)
        return np.r_[fitting, others[~np.isin(others, fitting)]], fitting

    def tune(
        self, loss: Callable[[int, int], float], inertia: float, rng: np.random.Generator
    ) -> list[int]:
        """Return how many octaves from their defaults the best C and gamma lie."""
        charge = 0 if self.paper_loss else _OCTAVE_CHARGE

        @cache
        def charged(penalty: int, gamma: int) -> float:
            return loss(penalty, gamma) + charge * (abs(penalty) + abs(gamma))

        def decode(position: Doubles) -> list[int]:
            return [round(_OCTAVES * (2 * each - 1)) for each in position.tolist()]

        positions = rng.random((self.tuning_particles, 2))
        positions[0] = 0.5
        swarm = Swarm(positions, self.pull, _MAX_SPEED, rng)
        for _ in range(min(self.steps, _TUNING_STEPS)):
            swarm.remember(np.array([charged(*decode(each)) for each in swarm.positions]))
            swarm.fly(swarm.best, inertia)
        return decode(swarm.best)


def _svm_loss(svm: RadialSvm, subset: Indices, penalty: int = 0, gamma: int = 0) -> float:
    return f_measure_loss(svm.validate(subset, _settings(subset, penalty, gamma)))


def _settings(subset: Indices, penalty: int, gamma: int) -> dict[str, float]:
    """Turn octaves from the defaults into the classifier's settings."""
    return {"C": DEFAULT_C * 2.0**penalty, "gamma": DEFAULT_SPREAD / len(subset) * 2.0**gamma}
