"""The report's sections. Each has a `TITLE` and `build(study, progress)`.

`build` returns blocks, or raises `AnalysisError` when the data cannot support the section.
"""

# In the order of the report. They go by name, so that one whose library will not load fails alone.
SECTIONS = (
    "progress",
    "arms",
    "overview",
    "whole_day",
    "patterns",
    "signatures",
    "coarseness",
    "associations",
    "outcomes",
    "calibration",
    "function",
)
