"""The database's layout. A released migration never changes: add another below it."""

import secrets

from pacewire_agent.store.library import Database, Migrations

migrations = Migrations("agent")


@migrations(name="0001_first")
def _first(db: Database) -> None:
    db.table("facts").create({"name": str, "value": bytes}, pk="name")
    db.table("sources").create(
        {
            "name": str,
            "precedence": str,
            "cursor": bytes,
            "first_minute": int,
            "end_minute": int,
            "synced_through": int,
        },
        pk="name",
    )
    db.table("minutes").create(
        {"block": int, "source": str, "channel": str, "packed": bytes}, pk=("block", "source", "channel")
    )
    db.table("resting_rates").create({"date": str, "source": str, "bpm": int}, pk=("date", "source"))
    db.table("unplaced_steps").create({"minute": int, "source": str, "steps": int}, pk=("minute", "source"))
    db.table("changes").create({"origin": str, "from_minute": int, "edits": int}, pk="origin")
    db.table("checkpoints").create({"date": str, "basis": int, "state": bytes}, pk="date")
    db.table("outbox").create(
        {"kind": int, "key": int, "revision": int, "body": bytes, "waiting": int, "stored_revision": int},
        pk=("kind", "key"),
    )
    # Facts are MessagePack, in which 0xCE opens a 32-bit number.
    store_id = b"\xce" + secrets.randbits(31).to_bytes(4, "big")
    db.table("facts").insert({"name": "store_id", "value": store_id})
