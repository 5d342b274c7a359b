"""A backtest as one zip file, of the same kind as a result's. docs/saving.md gives the format."""

from typing import Any

from copulamodels.forecasting.record import Record
from copulamodels.storage import container
from copulamodels.storage.codec import Encoder, decode, notes_in, notes_out
from copulamodels.storage.zip_members import Members

_PLAIN = ("data", "levels", "horizon", "params", "notes", "heading", "title")


def _document(record: Record, encode: Encoder) -> dict[str, Any]:
    return {
        **encode.fields({name: getattr(record, name) for name in _PLAIN}),
        "figures": encode.fields(record.figures),
        "remarks": notes_out(record.remarks),
    }


def _build(document: dict[str, Any], members: Members) -> Record:
    record = Record(
        **{name: decode(document[name], members.array) for name in _PLAIN},
        figures={
            name: members.array(entry["array"]).astype(float)
            for name, entry in document["figures"].items()
        },
        remarks=list(notes_in(document["remarks"])),
    )
    record.check()
    return record


BACKTEST = container.Format("copulamodels-backtest", 1, _document, _build)
