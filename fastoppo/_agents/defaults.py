"""Every tuned constant of the default agents. A part reads them when it is made.

docs/defaults.md has the formulas, and what halving and doubling each constant does.
"""

# The bonus
PATIENCE = 5.0  # episodes for each pair tried, at which hope for the untried reaches the ceiling
CAUTION = 0.1  # the weight of an outcome's variance, before the search has ripened
FRESHNESS = 4.0  # what is typical goes by about the last 1/FRESHNESS of the episodes
WANDER = 32.0  # without a horizon: the visits at which a state starts to mind one step's delay
WIDTH = 0.5  # Algorithm 1's β, for outcomes that are scaled to their own spread

# When to sweep
BUDGET = 24.0  # nanoseconds of sweeping that a step earns, times √H if there is a horizon
GROWTH = 1.5  # by which Algorithm 1's data grow between two sweeps

# The step, under rewards that change
RECENT = 32.0  # episodes by which forecasts of the reward are compared
LEEWAY = 3.0  # standard errors that show a drift; the temperature's room around the worst case
HINT = 3.0  # the weight of the latest reward, in episodes, if errors are wholly correlated
