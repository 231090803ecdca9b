"""Why a survey gives no position."""

from typing import Literal

RefusalReason = Literal["too_little_data", "not_fixed", "imprecise", "moved", "anchor_position"]


class SurveyRefusal(Exception):
    """An antenna could not be surveyed. The text says what is wrong and what to do."""

    def __init__(self, reason: RefusalReason, text: str) -> None:
        super().__init__(text)
        self.reason = reason
