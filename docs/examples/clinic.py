"""A model for the command line: how many doctors to call in, for a waiting room of 20."""

import fastoppo as fo


def step(waiting: int, doctors: int, arrivals: int) -> tuple[int, float]:
    left = min(max(waiting - 2 * doctors, 0) + arrivals, 20)
    return left, 3 * doctors + 0.5 * left


clinic = fo.features.Events(step, events=range(6), actions=range(4), initial=0, costs=True)
model = clinic.model([0.1, 0.2, 0.3, 0.2, 0.1, 0.1], horizon=24), clinic
