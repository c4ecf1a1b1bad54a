"""The step of `pip install` that compiles what it can. No failure of it fails the installation."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileHook(BuildHookInterface):  # type: ignore[type-arg]
    """Hatchling's build hook. It compiles in place for an editable install, and otherwise into the wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if os.environ.get("XMLREL_PURE", "") not in ("", "0"):
            return
        folder = Path(self.root, "xmlrel", "compiled")
        target = folder if version == "editable" else self._scratch.name
        subprocess.run([sys.executable, "-P", folder / "building.py", target], check=False)
        for file in Path(self._scratch.name).iterdir():  # With none, the wheel stays one for any platform.
            build_data["force_include"][str(file)] = f"xmlrel/compiled/{file.name}"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
