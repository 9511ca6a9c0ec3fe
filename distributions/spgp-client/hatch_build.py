"""Takes the package from the top of the repository, or from beside this file in an sdist."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SharedSource(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        source = here if (here / "spgp_client").is_dir() else here.parents[1]
        build_data["force_include"][str(source / "spgp_client")] = "spgp_client"
