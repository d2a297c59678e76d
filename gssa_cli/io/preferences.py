"""The `welfare` section of a spec, which a saved solution can be given too."""

from pydantic import Field, model_validator

from gssa_cli.io.values import Expression, Strict


class WelfareSpec(Strict):
    """How a life in the economy is valued."""

    utility: Expression | None = Field(None, description="Of one period, as a formula of the variables.")
    discount: Expression | None = Field(None, description="The factor between this period and the next.")
    consumption: Expression | None = Field(None, description="The variable in which gains are measured.")
    value: Expression | None = Field(None, description="The model's own lifetime utility, if it has one.")

    @model_validator(mode="after")
    def _is_complete(self) -> "WelfareSpec":
        if not self.value and not (self.utility and self.discount):
            raise ValueError(
                "give `utility` and `discount`, as in {utility: log(c), discount: beta, consumption: c}, "
                "or name the model's own `value`."
            )
        return self
