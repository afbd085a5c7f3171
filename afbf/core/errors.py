"""The package's one error and one warning."""


class AFBFError(ValueError):
    """Bad input. The message names the cause and the mend, and is fit to show to a user."""


class AFBFWarning(UserWarning):
    """A result that was computed but should not be taken at face value."""
