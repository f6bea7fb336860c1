"""The tuned constants that change what an agent learns. docs/defaults.md explains each.

The tuned ones are read when an agent is made, so that a benchmark can vary them.
"""

# The default bonus
EPISODES_PER_PAIR = 5.0  # for each pair tried, after which an untried pair's value is the top
VARIANCE_WEIGHT = 0.1  # of an outcome's variance, before any action has fallen behind
RETRY_WEIGHT = 0.3  # of the range term, which keeps bad luck from ruling an action out for good
RETURN_WINDOW = 4.0  # the typical return goes by about the last 1/RETURN_WINDOW of the episodes
TEMPERATURE_SCALE = 32.0  # without a horizon: the visits at which one step's delay starts to count
WIDTH = 0.5  # Algorithm 1's β, for outcomes that are scaled to their own spread
RENEWALS = 32  # of the reward bonuses of a state's other actions, for each doubling of its visits

# The budget for exploring
RANGE_CREDIT = 0.15  # of what a return might still gain, which episode k earns over √k
GAIN_CREDIT = 3.0  # likewise, of what the plan has gained over the first returns
FIRST_EPISODES = 20  # that explore freely, and whose returns the plan is compared with
PLAN_GROWTH = 1.25  # by which the episodes grow between two plans without optimism
LONGEST_DEBT = 0.1  # the share of the episodes so far, within which any debt is repaid

# The optimistic prior, with a number for β
PRIOR_DECAY = 0.7  # what each try leaves of the optimism beyond the best known state
STRONGEST_FADE = 0.5  # the least share of its past that AdaHedge keeps when that optimism falls

# The step, under rewards that change
MEMORIES = 1.0, 4.0, 32.0  # of the forecasts, in episodes

# Families of distributions
FAMILY_MASS = 1000.0  # the most observations that a family counts for, in the prior of one law
FAMILY_LAG = 30.0  # observations behind the mean law, at which a law's prior has half its mass
FAMILY_GROWTH = 1.2  # by which the data grow between two fits of a function's parameters
GUESS_MASS = 0.05  # of λ: the weight of the even distribution, beside a family

# Limits
LIMITS_GROWTH = 1.15  # by which the episodes grow between two plans within the limits

# When to sweep
BUDGET = 24.0  # nanoseconds of sweeping that a step earns, times √H if there is a horizon
HEDGED_BATCH = 4.0  # once rewards change, the most episodes between two sweeps on counts,
HEDGED_SWEEP = 2e5  # if a sweep takes no more nanoseconds than this
GROWTH = 1.5  # by which Algorithm 1's data grow between two sweeps
SLOW_SWEEP = 1e9  # nanoseconds, from which on a sweep on `Events` waits until they have doubled
LONGEST_DELAY = 0.02  # with `confidence=`, the share of the episodes that a due sweep may wait
SETTLED = 1e-4  # without a horizon, the error at which sweeps stop, as a share of V's span
MOST_PASSES = 10  # of those sweeps, times an episode's length

# Fixed estimates of costs, in nanoseconds. No clock is read, so a seeded run repeats anywhere.
ROW_COST = 250.0  # of playing a step, and backing up its row
FEW_ACTIONS = 8.0  # beyond these, a step's cost and its budget grow in proportion to A
CALL_COST = 5000.0  # of one call from Python
PAIR_COST = 2.0  # of a pair in a sweep, besides 1 for each successor that it has shown
LOGARITHM_COST = 10.0  # of a successor that a pair has shown, with `confidence=`
READ_COST = 1 / 3  # of one number of the features
FORM_COST = 1 / 20  # of one entry of Λ⁻¹, at one pair
EVENT_FORM_COST = 1 / 50  # the same, on `Events`
FITTING_COST = 1e5  # of estimating the probabilities of events
