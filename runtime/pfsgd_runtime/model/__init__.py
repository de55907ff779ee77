"""A loaded module with its parameters, and the messages for an expression that left its domain."""

from pfsgd_runtime.model.model import Model, _restore, checked_model, load_model

__all__ = ["Model", "checked_model", "load_model"]

# Pickles name these two by their module, so that name stays when the files move.
Model.__module__ = _restore.__module__ = __name__
