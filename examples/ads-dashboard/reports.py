"""The worker's last report on each connection."""

import sqlite3


class Reports:
    def __init__(self, path):
        self._db = sqlite3.connect(path, isolation_level=None)
        self._db.execute(
            "CREATE TABLE IF NOT EXISTS reports"
            " (connection TEXT PRIMARY KEY, user TEXT, summary TEXT, read_at TEXT)"
        )

    def keep(self, connection, summary, read_at):
        # An owner that the app named is no user, even if a user's id has the same text.
        user = connection["owner"] if connection["ownerIsUser"] else None
        row = (connection["id"], user, summary, read_at)
        self._db.execute("INSERT OR REPLACE INTO reports VALUES (?, ?, ?, ?)", row)

    def keep_only(self, ids):
        """Forgets the accounts that have been disconnected."""
        kept = self._db.execute("SELECT connection FROM reports").fetchall()
        gone = [row for row in kept if row[0] not in ids]
        self._db.executemany("DELETE FROM reports WHERE connection = ?", gone)

    def of_user(self, user_id):
        rows = self._db.execute(
            "SELECT connection, summary, read_at FROM reports WHERE user = ?", (user_id,)
        )
        return {key: {"summary": summary, "readAt": read_at} for key, summary, read_at in rows}

    def close(self):
        self._db.close()
