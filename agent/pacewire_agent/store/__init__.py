"""The agent's SQLite database: minutes, kernel state and the outbox."""

from pathlib import Path

from pacewire_agent.store.checkpoints import Checkpoints
from pacewire_agent.store.database import DATABASE_NAME, Database
from pacewire_agent.store.minutes import MinuteStore
from pacewire_agent.store.outbox import Outbox


class AgentStore:
    def __init__(self, state_dir: Path) -> None:
        self.db = Database(state_dir / DATABASE_NAME)
        self.checkpoints = Checkpoints(self.db)
        self.minutes = MinuteStore(self.db, self.checkpoints)
        self.outbox = Outbox(self.db)

    def needs_measuring(self) -> bool:
        extent, head = self.minutes.extent(), self.checkpoints.head()
        if extent is None:
            return False
        return head is None or head.end_minute != extent.received_through or bool(self.checkpoints.changes())

    def close(self) -> None:
        self.db.close()
