"""The HTTP service and the command line. Nothing importable is public: see docs/api.md."""

from importlib.metadata import version

VERSION = version("smallarea")
