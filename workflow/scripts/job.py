"""Run one job with the copy of the package that planned it, also inside a conda environment."""

import importlib
import importlib.util
import sys

spec = importlib.util.spec_from_file_location("refinable", f"{sys.argv[1]}/__init__.py")
sys.modules["refinable"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["refinable"])
importlib.import_module("refinable.interrupts").end_quietly_on_interrupt()
sys.exit(importlib.import_module("refinable.execution.warm.client").main(sys.argv[2:]))
