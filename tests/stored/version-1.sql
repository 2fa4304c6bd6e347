-- A history in format 1. Every later release must read it, so this file never changes.
PRAGMA page_size = 1024;
PRAGMA auto_vacuum = INCREMENTAL;
CREATE TABLE targets (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, last_run INTEGER NOT NULL, description TEXT);
CREATE TABLE states (target INTEGER PRIMARY KEY REFERENCES targets ON DELETE CASCADE, engine TEXT NOT NULL, watch TEXT NOT NULL);
CREATE TABLE lives (id INTEGER PRIMARY KEY, target INTEGER NOT NULL REFERENCES targets ON DELETE CASCADE, started_ms INTEGER NOT NULL, pid INTEGER, ended_ms INTEGER, length_s REAL, ending TEXT);
CREATE INDEX lives_by_target ON lives (target);
CREATE TABLE indicators (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE samples (life INTEGER NOT NULL REFERENCES lives ON DELETE CASCADE, indicator INTEGER NOT NULL, age_ms INTEGER NOT NULL, skew_s INTEGER NOT NULL, value REAL NOT NULL, limit_value REAL, PRIMARY KEY (life, indicator, age_ms)) WITHOUT ROWID;
CREATE TABLE loads (target INTEGER NOT NULL REFERENCES targets ON DELETE CASCADE, slot INTEGER NOT NULL, at_ms INTEGER NOT NULL, rate REAL NOT NULL, PRIMARY KEY (target, slot)) WITHOUT ROWID;
CREATE TABLE actions (id INTEGER PRIMARY KEY, target INTEGER NOT NULL REFERENCES targets ON DELETE CASCADE, began_ms INTEGER NOT NULL, asked_by TEXT NOT NULL, reason TEXT NOT NULL, progress TEXT NOT NULL, ended_ms INTEGER, result TEXT, detail TEXT NOT NULL DEFAULT '', output TEXT NOT NULL DEFAULT '');
CREATE INDEX actions_by_target ON actions (target);
CREATE INDEX open_actions ON actions (target) WHERE result IS NULL;
CREATE TABLE would_restarts (id INTEGER PRIMARY KEY, target INTEGER NOT NULL REFERENCES targets ON DELETE CASCADE, at_ms INTEGER NOT NULL, reason TEXT NOT NULL);
CREATE INDEX would_restarts_by_target ON would_restarts (target);
CREATE TABLE outages (id INTEGER PRIMARY KEY, target INTEGER NOT NULL REFERENCES targets ON DELETE CASCADE, at_ms INTEGER NOT NULL, after_crash INTEGER NOT NULL, length_s REAL NOT NULL);
CREATE INDEX outages_by_target ON outages (target);
PRAGMA user_version = 1;

INSERT INTO targets VALUES
    (1, 'api', 3, '{"target":"unit api.service","target_toml":"unit = \"api.service\"","kind":"stages","headline":"restart from stage 2","indicators":[["memory","bytes"]],"marks":["50%","1.5GiB"],"zone":"Europe/Rome"}'),
    (2, '<b>web', 3, '{"target":"pidfile /run/<u>.pid","target_toml":"pidfile = \"/run/<u>.pid\"","kind":"threshold","headline":"restart above 80%","indicators":[["fds","plain"]],"marks":["80%"],"zone":null}');
INSERT INTO states VALUES (1, 'the engine', 'the watch');
INSERT INTO indicators VALUES (1, 'memory'), (2, 'fds');
INSERT INTO lives VALUES
    (1, 1, 1767225600000, 101, 1767229200000, 3600.0, 'restart'),
    (2, 1, 1767229202000, 102, 1767231002000, 1800.0, 'oom_kill'),
    (3, 1, 1767231010000, 103, NULL, NULL, NULL),
    (4, 2, 1767225600000, NULL, NULL, NULL, NULL);
INSERT INTO samples VALUES
    (1, 1, 0, 0, 2e8, 2147483648), (1, 1, 1800000, 0, 9e8, 2147483648), (1, 1, 3600000, 0, 1.65e9, 2147483648),
    (2, 1, 0, 0, 2e8, 2147483648), (2, 1, 1790000, 0, 2.1e9, 2147483648),
    (3, 1, 0, 0, 2e8, 2147483648), (3, 1, 600000, 0, 4e8, 2147483648),
    (4, 2, 0, 0, 20, 1024), (4, 2, 5400000, 0, 900, 1024);
INSERT INTO loads VALUES (1, 0, 1767226500000, 12.5), (1, 2, 1767230100000, 40.0);
INSERT INTO actions VALUES
    (1, 1, 1767229199000, 'policy', 'memory 1.5 GiB of 2 GiB is stage 2; the policy restarts from stage 2', '', 1767229202000, 'done', '', 'drained'),
    (2, 1, 1767231300000, 'operator', 'an operator asked for it', '', 1767231301500, 'failed', 'before exited with status 3',
        '</pre><script>alert(1)</script>' || char(10, 27) || '[2Jcleared'),
    (3, 1, 1767231600000, 'operator', 'an operator asked for it', 'how far it got', NULL, NULL, '', '');
INSERT INTO would_restarts VALUES (1, 2, 1767231000000, 'fds 900 of 1024 is above 80%');
INSERT INTO outages VALUES (1, 1, 1767229202000, 0, 2.0), (2, 1, 1767231010000, 1, 8.0);
