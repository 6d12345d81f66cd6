"""Helpers of compiled functions, which compile sooner without an entry from Python or memory of their own."""

from numba.extending import register_jitable

inner = register_jitable(error_model="numpy", _nrt=False)
