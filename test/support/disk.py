"""A disk that fills up."""

import resource
import sys
from contextlib import contextmanager


@contextmanager
def files_no_larger_than(size):
    """Python would leave a module that is first imported meanwhile cut short in its cache."""
    before, caching = resource.getrlimit(resource.RLIMIT_FSIZE), sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        sys.dont_write_bytecode = caching
