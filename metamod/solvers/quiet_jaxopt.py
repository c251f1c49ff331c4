"""The parts of jaxopt in use. Importing it warns that it is no longer maintained."""

import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    from jaxopt import AndersonAcceleration
    from jaxopt.implicit_diff import root_jvp

__all__ = ["AndersonAcceleration", "root_jvp"]
