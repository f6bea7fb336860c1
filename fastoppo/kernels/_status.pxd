cdef enum Status:  # what a checked kernel returns. `_checked.MESSAGES` has the words.
    DONE, NOT_FINITE, TOO_LARGE, NOT_SYMMETRIC, BAD_INDEX, NO_MEMORY, NOT_POSITIVE, NOT_REMOVABLE
    BAD_DECAY, IMPRECISE
