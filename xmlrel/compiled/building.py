"""Compile those `.pyx` files of this folder that are out of date: `python -P building.py [TARGET_FOLDER]`.

By default the modules are built in place. This script is also run while xmlrel is being installed, when xmlrel cannot
be imported, so it runs the `__init__.py` beside it by its path.
"""

import importlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

FOLDER = Path(__file__).resolve().parent
_compiled = SimpleNamespace(**runpy.run_path(str(FOLDER / "__init__.py")))
_COMPILER_FLAGS = ["-O2", "-g0", "-Wno-unused-function"]
"""Optimising also drops an unused function in lxml's header, which calls libxml2 and so could not be loaded."""


def build(name: str, target: Path) -> None:
    """Leave a compiled module and its build record in `target`, unless current ones are there."""
    setuptools = importlib.import_module("setuptools")
    cython = importlib.import_module("Cython.Build")
    lxml = importlib.import_module("lxml")
    module = target / _compiled.module_file_name(name)
    record = target / _compiled.record_file_name(name)
    built_from = f"{_compiled.source_checksum(name)} {lxml.__version__}"
    if module.exists() and record.exists() and record.read_text("utf-8") == built_from:
        return
    record.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        source_copy = shutil.copy(FOLDER / f"{name}.pyx", scratch)
        extension = setuptools.Extension(
            f"xmlrel.compiled.{name}",
            [source_copy],
            include_dirs=lxml.get_include(),
            extra_compile_args=[] if sys.platform == "win32" else _COMPILER_FLAGS,
        )
        extensions = cython.cythonize([extension], quiet=True, language_level=3)
        command = setuptools.Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
        command.build_lib = scratch
        command.build_temp = scratch
        command.ensure_finalized()
        command.run()
        module.unlink(missing_ok=True)  # Writing over it would crash a process that has it loaded.
        shutil.copy(command.get_ext_fullpath(extension.name), module)
    record.write_text(built_from, "utf-8")


def main(target: Path) -> int:
    """Build all that can be built, and return the exit status: 1 if anything could not."""
    status = 0
    for name in _compiled.names():
        try:
            build(name, target)
        except Exception as error:
            print(f"{name}.pyx was not compiled, so its Python form will be used: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER))
