"""What can be wrong with map data."""


class MapDataError(Exception):
    """A map file or setting cannot be used. Each argument is one problem, with its remedy."""


class DownloadError(Exception):
    """A server did not deliver. Each argument is one problem, with its remedy."""
