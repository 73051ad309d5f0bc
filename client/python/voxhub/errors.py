"""What the package raises."""


class Error(Exception):
    """Its message names the cause, and `code` is the name of a gRPC status."""

    code = "UNKNOWN"

    def __init__(self, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.code = code or self.code


class InvalidArgumentError(Error, ValueError):
    code = "INVALID_ARGUMENT"


class NotFoundError(Error):
    code = "NOT_FOUND"


class AlreadyExistsError(Error):
    code = "ALREADY_EXISTS"


class UnauthenticatedError(Error):
    """The token is missing, or unknown."""

    code = "UNAUTHENTICATED"


class PermissionDeniedError(Error):
    code = "PERMISSION_DENIED"


class UnavailableError(Error):
    """The server cannot be reached."""

    code = "UNAVAILABLE"
