"""Print MDPax's sweeps a second on the perishable of the given life. It runs in MDPax's Python."""

import sys
import time

from mdpax.problems.perishable_inventory.de_moor_single_product import DeMoorSingleProductPerishable
from mdpax.solvers.value_iteration import ValueIteration

SWEEPS = 3

problem = DeMoorSingleProductPerishable(
    max_useful_life=int(sys.argv[1]), lead_time=2, issue_policy="lifo"
)
rates = []
for batch in 256, 1024, 8192:
    solver = ValueIteration(problem, gamma=0.99, epsilon=1e-9, max_batch_size=batch, verbose=0)
    solver._iteration_step()[0].block_until_ready()  # which compiles it
    started = time.perf_counter()
    for _ in range(SWEEPS):
        solver._iteration_step()[0].block_until_ready()
    rates.append(SWEEPS / (time.perf_counter() - started))
print(max(rates))
