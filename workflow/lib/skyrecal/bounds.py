"""The ranges that recur among the settings. They are checked when a file is read, and not in the engine's own calls."""

from typing import Annotated

from pydantic import Field

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
UpToHalf = Annotated[float, Field(ge=0, le=0.5)]
UpToOne = Annotated[float, Field(ge=0, le=1)]
