"""Names that readers and models share about time."""

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
MIDDLE = "period_middle"  # A grid's coordinate for the middle of each time step, where its file gives their bounds.
