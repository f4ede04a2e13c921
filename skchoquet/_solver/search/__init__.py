"""The search: it has back ends minimise ever tighter minorants, and certifies the result."""

from skchoquet._solver.search._certify import Certificate, Certifier
from skchoquet._solver.search._local import LocalSearch, NoneFoundError
