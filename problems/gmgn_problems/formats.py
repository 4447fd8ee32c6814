"""The version of each stored format. Every older version stays readable.

The steps from one version to the next are in `gmgn_plugin.compat`.
"""

from dataclasses import dataclass

from gmgn_problems.errors import InputError


@dataclass(frozen=True)
class Format:
    name: str
    version: int

    def readable(self, stored: object, holder: object) -> int:
        """The version that `holder`, a file, states, provided that this release can read it."""
        if not str(stored).isdecimal() or int(str(stored)) < 1:
            raise InputError(
                f"{holder} states no valid version of the {self.name} format ({stored!r}). "
                "Give a file that greenmgnet wrote."
            )
        version = int(str(stored))
        if version > self.version:
            raise InputError(
                f"{holder} has {self.name} format version {version}, newer than the "
                f"{self.version} that this release reads. Upgrade greenmgnet."
            )
        return version


DATASET = Format("dataset", 3)
MODEL = Format("model", 3)
RUN = Format("run", 3)
