# The default bonus: one formula, for next values and for rewards. docs/defaults.md explains it.

from libc.math cimport exp

from fastoppo._agents.table cimport Table
from fastoppo._native.lanes cimport Lanes, minimum, positive, root


cdef struct Evidence:  # about one action, tried n times at a state that was visited N times
    Lanes share  # 1/(n + λ)
    Lanes doubt  # 0.7ⁿ
    Lanes neglect  # ln⁺(N / (A·n)): how far the action is behind its even share
    Lanes rarity  # the same, but at most ln⁺(4.5·√N / n)
    Lanes variance  # of the outcomes


cdef struct Search:  # how hard to look again at a neglected action, for
    double luck  # a mean above that of its outcomes so far
    double handicap  # the neglect with which every action starts, as to luck
    double known  # a new outcome, as good as the best that another action has shown
    double unknown  # a new outcome, as good as can be


cdef inline double doubt(double n) noexcept nogil:
    return exp(-0.35667494393873245 * n) if n < 256 else 0


cdef inline double maturity(Table table, double pairs) noexcept nogil:
    """From 0 to 1. A second look at a pair is worth its cost only once each has had its turn, and
    the cost grows with the horizon."""
    cdef double ripe = <double>table.episodes * table.episodes, turn = 6 * table.horizon * pairs
    return ripe / (ripe + turn * turn + 1)


cdef inline Search search_for(Table table, double pairs, double models) noexcept nogil:
    """`pairs` have been tried in all. The more that one model has, the more a search costs, and
    the less likely is any one of them to hide its great surprise."""
    cdef double ripe = maturity(table, pairs), odds = 1 / (1 + pairs / models)
    cdef double unknown = maturity(table, pairs / models) * odds * (0.6 + 500 * odds * odds * odds)
    return Search(0.3 + 0.7 * ripe, 1.5 * ripe, (0.2 + 1.0 / table.horizon) * ripe, unknown)


cdef inline void weigh_neglect(
    Evidence* evidence, Lanes log_tries, Lanes log_visits, double log_actions
) noexcept nogil:
    evidence.neglect = positive(log_visits - log_actions - log_tries)
    evidence.rarity = minimum(positive(0.5 * log_visits + 1.5 - log_tries), evidence.neglect)


cdef inline Lanes optimism(
    Evidence evidence, double lam, Search search, Lanes to_best, Lanes to_top, Lanes to_ceiling
) noexcept nogil:
    """What to add to the mean of the outcomes. The last three are how far above that mean lie the
    best outcome of this action, the best known anywhere, and the best possible."""
    cdef Lanes luck = 0.25 + search.luck * (evidence.neglect + search.handicap)
    cdef Lanes noise = evidence.variance * evidence.share * luck
    cdef Lanes prior = lam * (to_best + evidence.doubt * (to_ceiling - to_best))
    cdef Lanes known = search.known * evidence.neglect * to_top
    cdef Lanes unknown = search.unknown * evidence.rarity * to_ceiling
    return root(noise) + evidence.share * (prior + known + unknown)
