"""Numba drops an exception that is raised on a worker thread of `prange`. Python's main thread
raises it instead, as soon as it next runs, which is when the parallel function returns."""

cdef extern from "Python.h":
    void* PyGILState_GetThisThreadState() nogil
    int Py_AddPendingCall(int (*call)(void*) except -1, void* argument)

cdef list _errors = [], _holds = []


cdef bint is_foreign_thread() noexcept nogil:
    return PyGILState_GetThisThreadState() == NULL


cdef void raise_in_main_thread(object error) noexcept:
    """Of several errors, the first is raised."""
    if not _errors:
        _errors.append(error)
        Py_AddPendingCall(_raise, NULL)


cdef void hold_errors() noexcept:
    """The main thread is a worker too, and Python code that it runs as one must not raise them."""
    _holds.append(None)


cdef void release_errors() noexcept:
    _holds.pop()
    if _errors and not _holds:
        Py_AddPendingCall(_raise, NULL)


cdef int _raise(void* unused) except -1:
    if _errors and not _holds:
        error = _errors[0]
        _errors.clear()
        error.add_note("This happened on a worker thread of Numba's prange.")
        raise error
    return 0
