from fastoppo._engine.schedules.schedule cimport Schedule


cdef class TrajectoryBackups(Schedule):
    cdef double budget, call_cost, hedged_batch, hedged_sweep
    cdef public double pending  # the episodes since the last sweep
