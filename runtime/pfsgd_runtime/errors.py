"""The errors and the warning that users see. Anything else that escapes is a bug."""


class PfsgdError(Exception):
    """An error whose message names the cause and the fix."""


class InputError(PfsgdError, ValueError):
    """A mistake in a file, a setting or a call."""


class ComputationError(PfsgdError, RuntimeError):
    """The input was well formed, but no answer can be given for it."""


class PfsgdWarning(UserWarning):
    """There is an answer, but with a reason to doubt it."""
