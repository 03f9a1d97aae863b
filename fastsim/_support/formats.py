"""The stored form of fitted objects: plain data, under a format version.

Whatever a release has written must load in every later one. To change the form, raise
`FORMAT_VERSION`, convert older states as they load, and add fixtures to the tests.
"""

FORMAT_VERSION = 4


def check_format(version: object, what: str) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This {what} was stored in format version {version}, and this fastsim reads up to "
            f"version {FORMAT_VERSION}. Upgrade fastsim."
        )
