"""The Cython build. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

NATIVE, NUMPY = Path("fastoppo/_native"), Path(numpy.get_include())
# No -march and no -ffast-math: the extensions stay portable, and NaN stays visible to their checks.
GNU_FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden", "-g0"]
GNU_FLAGS += ["-Wno-psabi", "-Werror=implicit-function-declaration"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in NATIVE.glob("*.h")],
        include_dirs=[str(NUMPY), NATIVE.as_posix()],
        # NumPy's samplers are a static library, so only a module that calls one takes any in.
        library_dirs=[str(NUMPY.parents[1] / "random" / "lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath"] + ["m"] * (sys.platform != "win32"),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[] if sys.platform == "win32" else GNU_FLAGS,
    )
    for source in sorted(Path("fastoppo").rglob("*.pyx"))
]
directives = {"language_level": 3, "cdivision": True, "auto_pickle": False, "binding": False}

setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", compiler_directives=directives),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
