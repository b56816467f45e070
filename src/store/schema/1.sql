-- Addresses are 16 big-endian bytes, IPv4 in its mapped form. Times are seconds since 1970.
-- `class` is a range's size class, which makes ranges searchable by overlap: see overlap.rs.
-- `due` is when a queued row is next tried; 0 is at once, and NULL means it is not queued.

CREATE TABLE meta (key TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE listings (
    first BLOB NOT NULL,
    last BLOB NOT NULL,
    class INTEGER NOT NULL,
    origin TEXT NOT NULL,
    since INTEGER NOT NULL,
    expires INTEGER,
    repeats INTEGER NOT NULL,
    note TEXT NOT NULL,
    held_until INTEGER, -- the end that the operator gave it; hits may put `expires` later
    PRIMARY KEY (class, first, last DESC)
) WITHOUT ROWID;
CREATE INDEX listings_expiry ON listings (expires) WHERE expires IS NOT NULL;

-- What is left of a range that was taken out of a wider listing.
CREATE TABLE holes (
    first BLOB NOT NULL,
    last BLOB NOT NULL,
    class INTEGER NOT NULL,
    cut_first BLOB NOT NULL,
    cut_last BLOB NOT NULL
);
CREATE INDEX holes_overlap ON holes (class, first);

CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    kind TEXT NOT NULL,
    first BLOB NOT NULL,
    last BLOB NOT NULL,
    class INTEGER NOT NULL,
    cause TEXT NOT NULL
);

CREATE INDEX events_endings ON events (class, first) WHERE kind IN ('expired', 'removed', 'delisted', 'freed');
CREATE INDEX events_age ON events (at);

CREATE TABLE hits (
    id INTEGER PRIMARY KEY,
    digest BLOB NOT NULL UNIQUE,
    recorded INTEGER NOT NULL,
    received INTEGER NOT NULL,
    source BLOB,
    outcome TEXT NOT NULL,
    reason TEXT NOT NULL,
    due INTEGER,
    attempts INTEGER NOT NULL DEFAULT 0,
    sender TEXT,
    recipients TEXT NOT NULL, -- one a line
    head BLOB NOT NULL
);
CREATE INDEX hits_source ON hits (source, received) WHERE source IS NOT NULL;
CREATE INDEX hits_queue ON hits (due) WHERE due IS NOT NULL;
CREATE INDEX hits_age ON hits (recorded);

-- One row for each address (or /64) that holds up a listing. It is also the registry queue.
CREATE TABLE sources (
    host BLOB PRIMARY KEY,
    addr BLOB NOT NULL,
    last_hit INTEGER NOT NULL,
    listed_first BLOB NOT NULL,
    listed_last BLOB NOT NULL,
    object_first BLOB,
    object_last BLOB,
    progress TEXT NOT NULL,
    asked INTEGER NOT NULL,
    lane TEXT NOT NULL,
    covered INTEGER NOT NULL,
    due INTEGER,
    attempts INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX sources_queue ON sources (lane, covered, due) WHERE due IS NOT NULL;
CREATE INDEX sources_object ON sources (object_first, object_last) WHERE object_first IS NOT NULL;

-- What DNS said about never-list rules: an SPF record's networks, or a matching reverse name.
CREATE TABLE spf_copies (domain TEXT PRIMARY KEY, fetched INTEGER NOT NULL, networks TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE spared (addr BLOB PRIMARY KEY, name TEXT NOT NULL, seen INTEGER NOT NULL) WITHOUT ROWID;

-- Registry answers and query budgets, as JSON.
CREATE TABLE registry_cache (key TEXT PRIMARY KEY, expires INTEGER NOT NULL, value TEXT NOT NULL) WITHOUT ROWID;
CREATE INDEX registry_cache_expiry ON registry_cache (expires);
CREATE TABLE budgets (registry TEXT PRIMARY KEY, ledger TEXT NOT NULL) WITHOUT ROWID;

-- Recent widenings, for the brake.
CREATE TABLE growth (minute INTEGER PRIMARY KEY, amount REAL NOT NULL);

-- Day 0 holds the totals.
CREATE TABLE counters (day INTEGER NOT NULL, name TEXT NOT NULL, value INTEGER NOT NULL, PRIMARY KEY (day, name)) WITHOUT ROWID;

-- Requests that have not been dealt with: a message, or a web form's target.
CREATE TABLE inbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    received INTEGER NOT NULL,
    sender TEXT,
    form_target BLOB,
    due INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    message BLOB NOT NULL
);
CREATE INDEX inbox_queue ON inbox (due);

-- `token` is a hash. The token itself is made when its mail is sent, and is never stored.
CREATE TABLE challenges (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    listed_first BLOB,
    listed_last BLOB,
    action TEXT NOT NULL, -- JSON
    contact TEXT NOT NULL,
    token BLOB UNIQUE,
    expires INTEGER NOT NULL
);
CREATE INDEX challenges_listing ON challenges (listed_first, listed_last);

-- Requests that wait for the operator.
CREATE TABLE requests (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    received INTEGER NOT NULL,
    listed_first BLOB NOT NULL,
    listed_last BLOB NOT NULL,
    scope_first BLOB NOT NULL,
    scope_last BLOB NOT NULL,
    requester TEXT NOT NULL,
    confirmed INTEGER NOT NULL,
    reply_to TEXT,
    reason TEXT NOT NULL,
    UNIQUE (listed_first, listed_last, scope_first, scope_last, requester)
);

CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    created INTEGER NOT NULL,
    recipient TEXT NOT NULL,
    subject TEXT NOT NULL,
    body TEXT NOT NULL,
    in_reply_to TEXT,
    challenge INTEGER,
    due INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    problem TEXT
);
CREATE INDEX outbox_queue ON outbox (due);

-- One row for each use of something rationed, until it stops counting.
CREATE TABLE rations (key TEXT NOT NULL, expires INTEGER NOT NULL);
CREATE INDEX rations_key ON rations (key, expires);
CREATE INDEX rations_expiry ON rations (expires);

-- Each peer's last good copy, and how the last try at it went.
CREATE TABLE peers (
    id INTEGER PRIMARY KEY,
    zone TEXT NOT NULL UNIQUE,
    copy TEXT, -- JSON
    problem TEXT
);
CREATE TABLE peer_votes (peer INTEGER NOT NULL, first BLOB NOT NULL, last BLOB NOT NULL, PRIMARY KEY (peer, first)) WITHOUT ROWID;

CREATE TABLE reporters (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE COLLATE NOCASE,
    password TEXT NOT NULL, -- Argon2, in PHC form
    created INTEGER NOT NULL,
    last_report INTEGER, -- NULL for an account that the operator made, which never lapses
    points INTEGER NOT NULL
);

-- One reporter's verdicts on one address (or /64) in one slice of the window.
CREATE TABLE reports (
    host BLOB NOT NULL,
    reporter INTEGER NOT NULL,
    slice INTEGER NOT NULL,
    latest INTEGER NOT NULL,
    spam INTEGER NOT NULL,
    ham INTEGER NOT NULL,
    early INTEGER, -- when it first said spam, if no zone had listed the address by then
    PRIMARY KEY (host, reporter, slice)
) WITHOUT ROWID;

-- `zones` has a bit for each statistical zone that lists the address.
CREATE TABLE reported (
    host BLOB PRIMARY KEY,
    addr BLOB NOT NULL,
    zones INTEGER NOT NULL,
    published INTEGER NOT NULL,
    due INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX reported_queue ON reported (due);
CREATE INDEX reported_listed ON reported (host) WHERE zones != 0;

-- The point that a reporter has won or lost over an address.
CREATE TABLE scores (host BLOB NOT NULL, reporter INTEGER NOT NULL, point INTEGER NOT NULL, PRIMARY KEY (host, reporter)) WITHOUT ROWID;

-- Rules that `dynamic learn` derived, each with the range that it came from.
CREATE TABLE guesses (first BLOB NOT NULL, last BLOB NOT NULL, rule TEXT NOT NULL, PRIMARY KEY (first, last, rule)) WITHOUT ROWID;

-- What administrators have declared about their addresses. No two overlap.
CREATE TABLE declarations (
    first BLOB PRIMARY KEY,
    last BLOB NOT NULL,
    object_first BLOB NOT NULL,
    object_last BLOB NOT NULL,
    may_send INTEGER NOT NULL,
    contact TEXT NOT NULL,
    at INTEGER NOT NULL
) WITHOUT ROWID;
