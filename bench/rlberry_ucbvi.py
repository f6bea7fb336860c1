"""Print the episodes a second of rlberry's UCBVI. It runs in rlberry's own environment."""

import sys
import time

import numpy as np
from rlberry.envs import FiniteMDP
from rlberry_scool.agents import UCBVIAgent

model, horizon, count = np.load(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
env = FiniteMDP(model["rewards"], model["transitions"], 0)
agent = UCBVIAgent(env, horizon=horizon, stage_dependent=True)
agent.fit(1)
start = time.perf_counter()
agent.fit(count)
print(count / (time.perf_counter() - start))
