"""The memory that a call allocates, counted and so the same on any machine."""

import tracemalloc


def peak_of(call):
    """In bytes. The call runs twice, since the first also loads modules and compiled code."""
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
