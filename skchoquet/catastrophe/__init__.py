"""A catastrophe model's events: their curves, blends of rival vendors, and layers of cover."""

from skchoquet.catastrophe._blend import blend
from skchoquet.catastrophe._events import EventLosses
from skchoquet.catastrophe._layer import Layer

__all__ = ["EventLosses", "Layer", "blend"]
