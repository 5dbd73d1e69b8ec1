"""The particle swarm, and the search of Firpi and Vogelstein 2011 over feature indices."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.searches.fitness import Fitness, SearchLog
from wakeband_trainer.searches.limits import Limiter
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.searches.validators import HeldOutRidge, neighbours_error


class Swarm:
    """Kennedy and Eberhart's particle swarm, in the unit cube."""

    def __init__(
        self, positions: Doubles, pull: float, max_speed: float, rng: np.random.Generator
    ) -> None:
        self.positions = positions
        self._pull, self._max_speed, self._rng = pull, max_speed, rng
        self._velocities = rng.uniform(-max_speed, max_speed, positions.shape)
        self._bests, self._best_losses = positions.copy(), np.full(len(positions), np.inf)

    @property
    def best(self) -> Doubles:
        """The best position that any particle has had."""
        return np.array(self._bests[self._best_losses.argmin()])

    def remember(self, losses: Doubles) -> None:
        """Note how good each particle's position is."""
        better = losses < self._best_losses
        self._bests[better], self._best_losses[better] = self.positions[better], losses[better]

    def fly(self, leader: Doubles, inertia: float) -> None:
        own, social = self._pull * self._rng.random((2, *self.positions.shape))
        velocities = (
            inertia * self._velocities
            + own * (self._bests - self.positions)
            + social * (leader - self.positions)
        )
        self._velocities = np.clip(velocities, -self._max_speed, self._max_speed)
        self.positions = np.clip(self.positions + self._velocities, 0, 1)


@dataclass(frozen=True)
class IndexPso:
    """Ridge regression scores every particle, and nearest neighbours judge each step's best."""

    particles: int = 100
    steps: int = 100
    inertia: tuple[float, float] = (0.9, 0.4)
    pull: float = 2**0.5
    """c1 and c2."""
    max_speed: float = 5 / 285
    """As a share of the features: the paper's five places in 285. Never under five places."""
    neighbours: int = 5
    size: int = 10
    """The length of a particle. A lower limit on features shortens it."""

    def __call__(self, problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
        limiter, sample = Limiter(problem, self.size), Sample(problem, rng, most=2400, folds=4)
        pool = sample.pool(limiter.allowed)
        # In order of relevance, a step to a nearby index is a step to a similarly useful feature.
        pool = pool[np.argsort(-sample.relevance[pool], kind="stable")]
        ridge, error = HeldOutRidge(sample), partial(neighbours_error, sample, self.neighbours)
        screen = Fitness(problem, sample, lambda subset: ridge.validate(subset)[1])
        judged: set[bytes] = set()

        positions = rng.random((self.particles, min(self.size, limiter.max_features)))
        swarm = Swarm(positions, self.pull, max(self.max_speed, 5 / len(pool)), rng)
        log, leader = SearchLog(screen, self.steps, progress), positions[0]
        for inertia in np.linspace(*self.inertia, self.steps):
            subsets = [_decode(position, pool, limiter) for position in swarm.positions]
            losses = np.array([screen(subset) for subset in subsets])
            swarm.remember(losses)
            best = int(
                np.where([each.tobytes() in judged for each in subsets], np.inf, losses).argmin()
            )
            subset, loss = subsets[best], np.inf
            if subset.tobytes() not in judged:
                judged.add(subset.tobytes())
                loss = (screen.charge(subset, error) + losses[best]) / 2
            if loss < log.loss:
                leader = swarm.positions[best]
            log.step(subset, loss)
            swarm.fly(leader, inertia)
        return log.selection()


def _decode(position: Doubles, pool: Indices, limiter: Limiter) -> Indices:
    """An index that would break a limit moves to the next feature that would not."""
    wanted = np.minimum((position * len(pool)).astype(np.intp), len(pool) - 1)
    wanted.sort()
    kept = limiter.take(pool[wanted])
    refused = wanted[(pool[wanted, None] != kept).all(axis=1)]
    if not len(refused) or not len(free := np.flatnonzero(limiter.addable(kept)[pool])):
        return kept
    return limiter.take(np.append(kept, pool[free[np.searchsorted(free, refused) % len(free)]]))
