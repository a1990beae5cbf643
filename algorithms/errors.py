"""The errors that reach the user as plain messages."""


class UserError(Exception):
    """A problem that the user can fix. The message names the file, the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped the run."""


class WorkerFault(Exception):
    """The worker crashed or met a bug. `details` is for a bug report."""

    def __init__(self, message: str, details: str) -> None:
        super().__init__(message)
        self.details = details
