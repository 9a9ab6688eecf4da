"""Names that 0.1.0 did not document, but that a study's script may well use."""

from pacewire.trends.patx import FULL_MONTH_DAYS
from pacewire.trends.settings import MEASURES
from pacewire.web.wording import MEASURE_TITLES


def test_the_lists_of_measures_still_name_each_released_one():
    released = {"steps", "counts", "pa_minutes", "active_minutes", "target_minutes", "sedentary_minutes"}
    assert released | {"resting_hr"} <= MEASURES.keys() == MEASURE_TITLES.keys()
    assert (MEASURE_TITLES["pa_minutes"], FULL_MONTH_DAYS) == ("Walking minutes", 7)
