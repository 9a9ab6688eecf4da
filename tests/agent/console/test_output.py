import datetime as dt
import io
import json

import numpy as np

from pacewire_agent.console.output import write_rows

ROW = {
    "id": "=1+1",
    "date": dt.date(2026, 1, 2),
    "n": np.int64(-3),
    "p": float("nan"),
    "q": (1, 2),
    "ok": True,
}


def written(style, row=ROW):
    out = io.StringIO()
    write_rows([row], row, style, out)
    return out.getvalue()


def test_json_has_nulls_lists_and_iso_dates():
    assert json.loads(written("jsonl")) == {
        "id": "=1+1",
        "date": "2026-01-02",
        "n": -3,
        "p": None,
        "q": [1, 2],
        "ok": True,
    }


def test_csv_keeps_text_from_running_as_a_formula_and_leaves_numbers_alone():
    assert written("csv") == "id,date,n,p,q,ok\n'=1+1,2026-01-02,-3,,1 2,true\n"


def test_a_table_cannot_move_the_cursor():
    assert written("table", {"note": "a\x1b[2J\nb"}) == "note\na\\x1b[2J\\nb\n"
