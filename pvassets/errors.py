"""The errors that users meet."""


class PvassetsError(Exception):
    """A problem the user can mend. The message names the place, the cause and the fix."""


class ConfigError(PvassetsError):
    """`fleet.toml` or a flag is wrong."""


class ReadError(PvassetsError):
    """A file is refused."""


class WarehouseError(PvassetsError):
    """The warehouse cannot be opened or written."""


class NotApplicable(Exception):
    """The data does not allow an analysis. The message says why: "needs a year of data, has 94 days"."""
