"""The options of the tail stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import Count, Level, Pairs, Seed, TableOptions


class TailOptions(TableOptions):
    """Risk measures, quantiles and reinsurance premiums beyond the data, for heavy-tailed losses.

    INPUT is a table of claims, or of annual losses such as a year loss table.
    """

    aliases: ClassVar = {"value": "loss"}

    value: str | None = None
    """The column of losses. Default: found by name."""
    k: Count | None = None
    """How many of the largest losses make the tail. Default: by Guillou and Hall's rule."""
    alpha: float = Field(1, ge=0.01, le=10)
    """The power that losses are raised to. At 1, with no distortion, the measure is the TVaR."""
    levels: tuple[Level, ...] = Field((0.99, 0.995, 0.999), min_length=1, max_length=100)
    """The extreme levels."""
    distortion: Literal["identity", "power", "dual-power", "wang"] = "identity"
    """How the tail's probabilities are weighted."""
    distortion_parameter: float | None = None
    """The exponent of the power or dual power, or Wang's shift."""
    estimator: Literal["hill", "bias-corrected", "plug-in", "winsorised"] = "hill"
    """Which one gives `intermediate` and `extreme`. All four are reported, and the corrected one is shown first."""
    winsorise_at: Level = 0.995
    """The level at which the Winsorised estimator caps the losses."""
    range: tuple[Level, ...] = Field((0.99, 0.999), min_length=2, max_length=2)
    """The two levels of the range VaR."""
    cross_validate: Count = Field(0, ge=0, le=10_000)
    """Set the premiums on part of the losses and try them on the rest, this many times. The thesis has 100."""
    train_share: Level = 0.81
    """The share of the losses that those premiums are set on."""
    seed: Seed = 0
    """The same seed gives the same splits."""
    years: Count | None = Field(None, ge=1, le=100_000_000)
    """Says that each row is a year, of so many. Those that the table leaves out had no loss."""
    where: Pairs = ()
    """Keep only the rows with these values, such as region=Ontario."""
    currency: str | None = None
    """The currency of the losses, as a label."""

    @model_validator(mode="after")
    def _parameter_if_needed(self) -> Self:
        if (self.distortion == "identity") != (self.distortion_parameter is None):
            raise ValueError("--distortion and --distortion-parameter go together. Give both or neither.")
        return self
