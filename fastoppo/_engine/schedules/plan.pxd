from fastoppo._engine.evaluators.counts cimport Counts
from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.tables.part cimport Part
from fastoppo._engine.tables.table cimport Column, Table


cdef class Plan(Part):
    cdef readonly Table table
    cdef Counts counts
    cdef Column values  # two layers, which the steps take in turn

    # Write the table's planned actions. Returns the plan's estimated value from the start.
    cdef double renew(self, Rewards rewards) noexcept nogil
