"""The `calibrate` section of a spec."""

from typing import Annotated

from pydantic import Field

from gssa_cli.io.values import Expression, Number, Strict, Text


class CalibrateSpec(Strict):
    """What `gssa calibrate` searches for. The other commands ignore it."""

    parameters: dict[Expression, tuple[Number, Number]] = Field(
        min_length=1, description="The lowest and highest value of each parameter to find."
    )
    targets: dict[Expression, Number] = Field(
        default_factory=dict, description="The value wanted for each of the spec's `moments`."
    )
    data: Text | None = Field(None, description="A CSV file of series, from which targets are computed.")
    weights: dict[Expression, Annotated[Number, Field(gt=0)]] = Field(
        default_factory=dict, description="Of each target's squared gap; 1 by default."
    )
