"""Kennedy and Eberhart's particle swarm, in the unit cube."""

import numpy as np

from wakeband_trainer.classifiers.sampling import Matrix


class Swarm:
    def __init__(
        self, positions: Matrix, pull: float, max_speed: float, rng: np.random.Generator
    ) -> None:
        self.positions = positions
        self._pull, self._max_speed, self._rng = pull, max_speed, rng
        self._velocities = rng.uniform(-max_speed, max_speed, positions.shape)
        self._bests, self._best_losses = positions.copy(), np.full(len(positions), np.inf)

    @property
    def best(self) -> Matrix:
        """The best position that any particle has had."""
        return np.array(self._bests[self._best_losses.argmin()])

    def remember(self, losses: Matrix) -> None:
        """Note how good each particle's position is."""
        better = losses < self._best_losses
        self._bests[better], self._best_losses[better] = self.positions[better], losses[better]

    def fly(self, leader: Matrix, inertia: float) -> None:
        own, social = self._pull * self._rng.random((2, *self.positions.shape))
        velocities = (
            inertia * self._velocities
            + own * (self._bests - self.positions)
            + social * (leader - self.positions)
        )
        self._velocities = np.clip(velocities, -self._max_speed, self._max_speed)
        self.positions = np.clip(self.positions + self._velocities, 0, 1)
