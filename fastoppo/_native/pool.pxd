cdef enum:
    WORTH_SHARING = 4000  # nanoseconds of work that repay the threads' meeting

# One chunk of a job. `worker` is below the job's `workers`, and no two threads have the same.
ctypedef void (*Task)(void* job, Py_ssize_t chunk, int worker) noexcept nogil

cdef int workers_for(double nanoseconds) except -1

cdef void parallel(
    Task task, void* job, Py_ssize_t chunks, int workers, double nanoseconds
) noexcept nogil
