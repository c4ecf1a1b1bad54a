"""Compile the `.pyx` files of this folder. Run as a script, it builds those that are out of date, in place.

It is also run while xmlrel is being installed, when the rest of xmlrel cannot be imported.
"""

import importlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
_PACKAGE = runpy.run_path(str(FOLDER / "__init__.py"))
_FLAGS = ["-O2", "-g0", "-Wno-unused-function"]
"""Optimising also drops an unused function in lxml's header, which calls libxml2 and so could not be loaded."""


def build(name: str, target: Path) -> None:
    """Leave the module in `target`, with the record of what it was built from."""
    setuptools, cython, lxml = map(importlib.import_module, ("setuptools", "Cython.Build", "lxml"))
    module, record = (target / file for file in _PACKAGE["file_names"](name))
    built_from = f"{_PACKAGE['fingerprint'](name)} {lxml.__version__}"
    if module.exists() and record.exists() and record.read_text("utf-8") == built_from:
        return
    record.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        extension = setuptools.Extension(
            f"xmlrel.compiled.{name}",
            [shutil.copy(FOLDER / f"{name}.pyx", scratch)],
            include_dirs=lxml.get_include(),
            extra_compile_args=[] if sys.platform == "win32" else _FLAGS,
        )
        extensions = cython.cythonize([extension], quiet=True, language_level=3)
        command = setuptools.Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
        command.build_lib = command.build_temp = scratch
        command.ensure_finalized()
        command.run()
        module.unlink(missing_ok=True)  # Writing over it would crash a process that has it loaded.
        shutil.copy(command.get_ext_fullpath(extension.name), module)
    record.write_text(built_from, "utf-8")


def main(target: Path) -> int:
    """Build all that can be built, and return 1 if anything could not."""
    status = 0
    for name in _PACKAGE["names"]():
        try:
            build(name, target)
        except Exception as error:
            print(f"{name}.pyx was not compiled, so its Python form will be used: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else FOLDER))
