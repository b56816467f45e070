-- Why an innocent server may have sent the message.
ALTER TABLE hits ADD COLUMN excuse TEXT;
UPDATE hits SET excuse = outcome WHERE outcome IN ('bounce', 'auto-reply');
CREATE INDEX hits_excused ON hits (source, received) WHERE excuse IS NOT NULL;

-- Waiting hits are worked off by source.
DROP INDEX hits_queue;
CREATE INDEX hits_queue ON hits (due, id, source) WHERE due IS NOT NULL;
CREATE INDEX hits_waiting ON hits (source) WHERE due IS NOT NULL;

-- The listings that hits have lengthened past the operator's end.
CREATE INDEX listings_outlasting ON listings (held_until) WHERE held_until < expires;

ALTER TABLE spf_copies ADD COLUMN unfollowed TEXT NOT NULL DEFAULT '[]'; -- JSON

-- Faults that last, for `status`.
CREATE TABLE conditions (name TEXT PRIMARY KEY, since INTEGER NOT NULL, detail TEXT NOT NULL) WITHOUT ROWID;

-- The cur/ and new/ folders of users' mailboxes, by hashes of their paths.
CREATE TABLE mail_folders (
    id INTEGER PRIMARY KEY,
    mailbox INTEGER NOT NULL,
    stamp INTEGER NOT NULL, -- changes when a file comes, goes or is renamed
    seen INTEGER NOT NULL
);
CREATE INDEX mail_folders_mailbox ON mail_folders (mailbox);

-- A row for each file in those folders that may speak for or against its sender, by a hash of its
-- name. Where it turns out to do neither, the last three columns are NULL. Messages that were
-- given to `trapline wanted` are in folder 0.
CREATE TABLE wanted_mail (
    folder INTEGER NOT NULL,
    name INTEGER NOT NULL,
    is_junk INTEGER NOT NULL,
    host BLOB,
    received INTEGER,
    digest BLOB,
    PRIMARY KEY (folder, name)
) WITHOUT ROWID;
CREATE INDEX wanted_mail_host ON wanted_mail (host, digest, received, is_junk) WHERE host IS NOT NULL;
CREATE INDEX wanted_mail_age ON wanted_mail (received) WHERE host IS NOT NULL;

-- What that mail adds up to for each address (or /64). A protected one is a hole in the zones.
CREATE TABLE wanted_senders (
    host BLOB PRIMARY KEY,
    messages INTEGER NOT NULL,
    latest INTEGER NOT NULL,
    counted INTEGER NOT NULL,
    is_protected INTEGER NOT NULL,
    due INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX wanted_senders_queue ON wanted_senders (due);

-- Sources that were listed though DNS could not tell whether their name spares them.
CREATE TABLE unnamed_sources (addr BLOB PRIMARY KEY, due INTEGER NOT NULL, attempts INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX unnamed_sources_queue ON unnamed_sources (due);

-- What the writer typed.
ALTER TABLE requests ADD COLUMN words TEXT NOT NULL DEFAULT '';

-- Mail to the delisting address that is meant for the operator.
CREATE TABLE kept_messages (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    received INTEGER NOT NULL,
    sender TEXT NOT NULL,
    words TEXT NOT NULL,
    UNIQUE (sender, words)
);

-- The rules that `trapline never add` has put beside the files' and the built-in ones.
CREATE TABLE added_never_rules (rule TEXT PRIMARY KEY) WITHOUT ROWID;

-- How many records of each kind a peer's zone has at each address or prefix. With these, a
-- difference can be applied to its votes. `place` is the prefix's start, and then its depth.
CREATE TABLE peer_names (
    peer INTEGER NOT NULL,
    is_v4 INTEGER NOT NULL,
    place BLOB NOT NULL,
    delegations INTEGER NOT NULL,
    votes INTEGER NOT NULL,
    others INTEGER NOT NULL,
    PRIMARY KEY (peer, is_v4, place)
) WITHOUT ROWID;

-- Each day's trap hits, and how many of their sources the peer had listed already.
CREATE TABLE peer_scores (
    peer INTEGER NOT NULL,
    day INTEGER NOT NULL,
    hits INTEGER NOT NULL,
    foreseen INTEGER NOT NULL,
    PRIMARY KEY (peer, day)
) WITHOUT ROWID;

-- Only the sources in a range that is not listed whole are ever searched by their object.
DROP INDEX sources_object;
CREATE INDEX sources_object ON sources (object_first, object_last)
    WHERE object_first IS NOT NULL AND (listed_first != object_first OR listed_last != object_last);

-- A letter that is sent again gets a new token, but the first may have arrived.
CREATE TABLE earlier_tokens (token BLOB PRIMARY KEY, challenge INTEGER NOT NULL, expires INTEGER NOT NULL) WITHOUT ROWID;
