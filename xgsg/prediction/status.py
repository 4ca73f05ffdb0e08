"""What can go wrong with a prediction, as flags and in words."""

from enum import IntFlag

from xgsg.errors import option


class Status(IntFlag):
    """The bits of a prediction's ``status``. With any of `FAILURES`, its values are NaN."""

    NO_DATA = 1
    NO_MODEL = 2
    CONTRADICTORY = 4
    SINGULAR = 8
    NOT_CONVERGED = 16
    APPROXIMATE = 32
    UNSETTLED = 64
    UNLIKE_MODEL = 128


FAILURES = (
    Status.NO_DATA | Status.NO_MODEL | Status.CONTRADICTORY | Status.SINGULAR | Status.NOT_CONVERGED
)


def explain(flag: Status) -> str:
    """Return the cause of one flag, and its remedy."""
    loosen = f"Add a small nugget, such as 1e-4, give {option('noise')}, or thin the data."
    return {
        Status.NO_DATA: "There are no data to predict from: every value is missing.",
        Status.NO_MODEL: "The fit has no model with a correlation. Its summary says why.",
        Status.CONTRADICTORY: (
            "Exact data at one position have different values. Average them, or give their "
            f"measurement error as {option('noise')}."
        ),
        Status.SINGULAR: (
            "Under this correlation some of the data determine others to within rounding, so they "
            f"cannot all be honoured. {loosen}"
        ),
        Status.NOT_CONVERGED: (
            "The kriging equations did not converge, as happens with close data under a very "
            f"smooth correlation. {loosen}"
        ),
        Status.APPROXIMATE: (
            "Distant data that could matter were left out, so the spread may be a little too wide. "
            f"In a gap that crosses tiles, a larger {option('halo')} helps."
        ),
        Status.UNSETTLED: (
            "The Markov chains had not settled, so the spread may be wrong. Close data under a "
            f"very smooth correlation cause this. {loosen}"
        ),
        Status.UNLIKE_MODEL: (
            "Most of the data lie more than four standard deviations from the model's mean. If it "
            f"was fitted to residuals, give the order of their {option('trend')}."
        ),
    }[flag]


class PredictionError(ValueError):
    """A frame cannot be predicted. In a stack or a lazy result it becomes a flag."""

    def __init__(self, flag: Status) -> None:
        super().__init__(flag)
        self.flag = flag

    def __str__(self) -> str:
        return explain(self.flag)
