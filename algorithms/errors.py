"""The errors that reach the user as plain messages."""


class UserError(Exception):
    """A problem that the user can fix. The message names the file, the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped the run."""
