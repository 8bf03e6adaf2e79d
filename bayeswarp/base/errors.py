"""The exceptions and warnings that bayeswarp raises."""

# Ends each warning that only doubts an approximation, and which a comparison would settle.
ASK_NUTS = "fit by NUTS as well and call bw.compare"


class InputError(ValueError):
    """Landmarks, a file or a setting that cannot be used; the message names the cause."""


class WriteError(OSError, InputError):
    """The system could not write a file, as on a full disk. Callers may catch either base."""

    def __str__(self) -> str:
        return f"Cannot write {self.filename}: {str(self.strerror).rstrip('.')}."


class ConvergenceError(RuntimeError):
    """A solver found no answer; the message says what to try."""


class BayeswarpWarning(UserWarning):
    """The base of every warning from this package."""


class DataWarning(BayeswarpWarning):
    """Something in the data was interpreted, left out, or looks wrong."""


class FitWarning(BayeswarpWarning):
    """A result may not be trustworthy; the message says what to try."""


def failure_text(error: BaseException) -> str:
    """Why one task among many failed. Our own errors explain themselves; others need their kind."""
    is_ours = isinstance(error, InputError | ConvergenceError)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"
