-- Written for SQLite. For PostgreSQL, BLOB becomes BYTEA, TEXT is compared by its bytes, and WITHOUT ROWID goes.
-- Times are Unix microseconds. A table with users' text keeps its rowid, so that the text is only in leaf pages, which are wiped.

-- documents and batches are the truth. long_key spells out a key that was shortened.
CREATE TABLE documents (
  key      TEXT NOT NULL PRIMARY KEY,
  long_key TEXT NOT NULL,
  revision BIGINT NOT NULL,
  checksum BIGINT NOT NULL,
  value    BLOB NOT NULL
);

-- follows is the position of the batch before, or 0. As part of the key, it lets only one writer continue a log.
CREATE TABLE batches (
  key      TEXT NOT NULL,
  long_key TEXT NOT NULL,
  follows  BIGINT NOT NULL,
  position BIGINT NOT NULL,
  checksum BIGINT NOT NULL,
  value    BLOB NOT NULL,
  PRIMARY KEY (key, follows)
);

-- sessions, runs, messages and usage are derived from those, in the same transaction.
CREATE TABLE sessions (
  tenant     TEXT NOT NULL,
  user_id    TEXT NOT NULL,
  id         TEXT NOT NULL,
  document   TEXT NOT NULL,
  title      TEXT NOT NULL,
  agent      TEXT NOT NULL,
  listed     BOOLEAN NOT NULL,
  pinned     BOOLEAN NOT NULL,
  archived   BOOLEAN NOT NULL,
  messages   BIGINT NOT NULL,
  active_run TEXT NOT NULL,
  created_us BIGINT NOT NULL,
  updated_us BIGINT NOT NULL,
  PRIMARY KEY (tenant, user_id, id)
);
CREATE INDEX sessions_listed ON sessions (tenant, user_id, updated_us DESC, id) WHERE listed;
CREATE INDEX sessions_archived ON sessions (tenant, user_id, updated_us DESC, id) WHERE listed AND archived;
CREATE INDEX sessions_pinned ON sessions (tenant, user_id, updated_us DESC, id) WHERE listed AND pinned;

CREATE TABLE runs (
  tenant      TEXT NOT NULL,
  user_id     TEXT NOT NULL,
  id          TEXT NOT NULL,
  session     TEXT NOT NULL,
  upstream    TEXT NOT NULL,
  dialect     TEXT NOT NULL,
  mode        TEXT NOT NULL,
  state       TEXT NOT NULL,
  code        TEXT NOT NULL,
  reason      TEXT NOT NULL,
  created_us  BIGINT NOT NULL,
  finished_us BIGINT,
  expires_us  BIGINT,
  PRIMARY KEY (tenant, user_id, id)
);
CREATE INDEX runs_live ON runs (created_us) WHERE finished_us IS NULL;
CREATE INDEX runs_failed ON runs (created_us) WHERE state = 'error';

CREATE TABLE messages (
  tenant  TEXT NOT NULL,
  user_id TEXT NOT NULL,
  session TEXT NOT NULL,
  ordinal BIGINT NOT NULL,
  id      TEXT NOT NULL,
  run     TEXT NOT NULL,
  role    TEXT NOT NULL,
  time_us BIGINT,
  text    TEXT NOT NULL,
  PRIMARY KEY (tenant, user_id, session, ordinal)
);

-- A row outlives its run, or deleting a conversation would take back what it cost.
CREATE TABLE usage (
  tenant      TEXT NOT NULL,
  user_id     TEXT NOT NULL,
  finished_us BIGINT NOT NULL,
  run         TEXT NOT NULL,
  upstream    TEXT NOT NULL,
  input       BIGINT NOT NULL,
  output      BIGINT NOT NULL,
  cost        DOUBLE PRECISION NOT NULL,
  PRIMARY KEY (tenant, user_id, finished_us, run)
) WITHOUT ROWID;
CREATE INDEX usage_by_time ON usage (finished_us);

-- On PostgreSQL each process numbers its commits. The number is its lease, and tells it whether a commit got through.
CREATE TABLE replicas (
  name    TEXT NOT NULL PRIMARY KEY,
  commits BIGINT NOT NULL
);
