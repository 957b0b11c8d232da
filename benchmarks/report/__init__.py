"""The self-contained `report.html` of an experiment."""
