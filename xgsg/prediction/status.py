"""What can go wrong with a prediction, as flags and in words."""

from enum import IntFlag

from xgsg.errors import option


class PredictionStatus(IntFlag):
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
    PredictionStatus.NO_DATA
    | PredictionStatus.NO_MODEL
    | PredictionStatus.CONTRADICTORY
    | PredictionStatus.SINGULAR
    | PredictionStatus.NOT_CONVERGED
)


def explain(flag: PredictionStatus) -> str:
    """Return the cause of one flag, and its remedy."""
    loosen = f"Add a small nugget, such as 1e-4, give {option('noise')}, or thin the data."
    return {
        PredictionStatus.NO_DATA: "There are no data to predict from: every value is missing.",
        PredictionStatus.NO_MODEL: "The fit has no model with a correlation. Its summary says why.",
        PredictionStatus.CONTRADICTORY: (
            "Exact data at one position have different values. Average them, or give their "
            f"measurement error as {option('noise')}."
        ),
        PredictionStatus.SINGULAR: (
            "Under this correlation some of the data determine others to within rounding, so they "
            f"cannot all be honoured. {loosen}"
        ),
        PredictionStatus.NOT_CONVERGED: (
            "The kriging equations did not converge, as happens with close data under a very "
            f"smooth correlation. {loosen}"
        ),
        PredictionStatus.APPROXIMATE: (
            "Distant data that could matter were left out, so the spread may be a little too wide. "
            f"In a gap that crosses tiles, a larger {option('halo')} helps."
        ),
        PredictionStatus.UNSETTLED: (
            "The Markov chains had not settled, so the spread may be wrong. Close data under a "
            f"very smooth correlation cause this. {loosen}"
        ),
        PredictionStatus.UNLIKE_MODEL: (
            "Most of the data lie more than four standard deviations from the model's mean. If it "
            f"was fitted to residuals, give the order of their {option('trend')}."
        ),
    }[flag]


class PredictionError(ValueError):
    """A frame cannot be predicted. In a stack or a lazy result it becomes a flag."""

    def __init__(self, flag: PredictionStatus) -> None:
        super().__init__(flag)
        self.flag = flag

    def __str__(self) -> str:
        return explain(self.flag)
