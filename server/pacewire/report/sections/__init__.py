"""The report's sections. Each module has a `TITLE`, an `ORDER` and `build(study, progress)`.

`build` returns blocks, or raises `AnalysisError` when the data cannot support the section.
"""
