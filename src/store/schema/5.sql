-- Totals that pages show. Triggers keep them, so no writer can forget one. They do not see the row
-- that an INSERT OR REPLACE deletes, so the tables with triggers are never written that way.
INSERT INTO meta SELECT 'total_listings', count(*) FROM listings;
CREATE TRIGGER listing_added AFTER INSERT ON listings BEGIN
    UPDATE meta SET value = value + 1 WHERE key = 'total_listings';
END;
CREATE TRIGGER listing_deleted AFTER DELETE ON listings BEGIN
    UPDATE meta SET value = value - 1 WHERE key = 'total_listings';
END;

INSERT INTO meta SELECT 'total_protected', count(*) FROM cuts WHERE kind = 'wanted';
CREATE TRIGGER protection_added AFTER INSERT ON cuts WHEN new.kind = 'wanted' BEGIN
    UPDATE meta SET value = value + 1 WHERE key = 'total_protected';
END;
CREATE TRIGGER protection_deleted AFTER DELETE ON cuts WHEN old.kind = 'wanted' BEGIN
    UPDATE meta SET value = value - 1 WHERE key = 'total_protected';
END;

INSERT INTO meta SELECT 'total_wanted_senders', count(*) FROM wanted_senders;
INSERT INTO meta SELECT 'total_wanted_messages', coalesce(sum(messages), 0) FROM wanted_senders;
CREATE TRIGGER wanted_sender_added AFTER INSERT ON wanted_senders BEGIN
    UPDATE meta SET value = value + 1 WHERE key = 'total_wanted_senders';
    UPDATE meta SET value = value + new.messages WHERE key = 'total_wanted_messages';
    INSERT INTO trap_changes (source) SELECT host FROM trap_hosts WHERE host = new.host;
END;
CREATE TRIGGER wanted_sender_changed AFTER UPDATE OF messages ON wanted_senders BEGIN
    UPDATE meta SET value = value + new.messages - old.messages WHERE key = 'total_wanted_messages';
END;
CREATE TRIGGER wanted_sender_deleted AFTER DELETE ON wanted_senders BEGIN
    UPDATE meta SET value = value - 1 WHERE key = 'total_wanted_senders';
    UPDATE meta SET value = value - old.messages WHERE key = 'total_wanted_messages';
    INSERT INTO trap_changes (source) SELECT host FROM trap_hosts WHERE host = old.host;
END;

-- A domain's row is always made with no cost.
INSERT INTO meta SELECT 'total_domain_cost', coalesce(sum(cost), 0) FROM wanted_domains;
CREATE TRIGGER domain_changed AFTER UPDATE OF cost ON wanted_domains BEGIN
    UPDATE meta SET value = value + new.cost - old.cost WHERE key = 'total_domain_cost';
END;
CREATE TRIGGER domain_deleted AFTER DELETE ON wanted_domains BEGIN
    UPDATE meta SET value = value - old.cost WHERE key = 'total_domain_cost';
END;
DROP INDEX wanted_domains_cost;

-- Finds events by their range: see ledger/event_places.rs.
CREATE TABLE event_places (
    block INTEGER NOT NULL,
    class INTEGER NOT NULL,
    first BLOB NOT NULL,
    event INTEGER NOT NULL,
    PRIMARY KEY (block, class, first, event)
) WITHOUT ROWID;
INSERT INTO event_places
    SELECT id / 8192, class, first, id FROM events WHERE id < (SELECT max(id) FROM events) / 8192 * 8192;

-- What `trapline traps` shows: see work/traps/counting.rs. Trap 0 stands for all other mail. While
-- the hits are being regrouped, a trap may be only among the former traps, or only among the present.
CREATE TABLE trap_counts (
    id INTEGER PRIMARY KEY,
    trap TEXT UNIQUE,
    is_former INTEGER NOT NULL DEFAULT 0,
    is_present INTEGER NOT NULL DEFAULT 1,
    hits INTEGER NOT NULL DEFAULT 0,
    last_hit INTEGER,
    listings INTEGER NOT NULL DEFAULT 0,
    wanted_senders INTEGER NOT NULL DEFAULT 0
);
INSERT INTO trap_counts (id, is_former) VALUES (0, 1);
INSERT INTO meta VALUES ('hits_counted', 0);

-- Each address (or /64) as those counts have it. `hits` is JSON, by trap.
CREATE TABLE trap_hosts (
    host BLOB PRIMARY KEY,
    listed_first BLOB,
    listed_last BLOB,
    is_wanted INTEGER NOT NULL,
    hits TEXT NOT NULL
) WITHOUT ROWID;

-- Through how many hosts a trap holds up a listing.
CREATE TABLE trap_listings (
    first BLOB NOT NULL,
    last BLOB NOT NULL,
    trap INTEGER NOT NULL,
    hosts INTEGER NOT NULL,
    PRIMARY KEY (first, last, trap)
) WITHOUT ROWID;

-- What has happened to hits and hosts since they were counted. With no `hit`, only the host's listing
-- or its wanted mail has changed.
CREATE TABLE trap_changes (
    id INTEGER PRIMARY KEY,
    source BLOB,
    hit INTEGER,
    recipients TEXT,
    hits INTEGER,
    listing_hits INTEGER
);
CREATE TRIGGER hit_deleted AFTER DELETE ON hits BEGIN
    INSERT INTO trap_changes SELECT NULL, old.source, old.id, old.recipients, -1, -(old.outcome = 'listed')
        FROM meta WHERE key = 'hits_counted' AND value >= old.id;
    -- Once the newest hit is gone, its number is given out again.
    UPDATE meta SET value = (SELECT coalesce(max(id), 0) FROM hits)
        WHERE key = 'hits_counted' AND value > (SELECT coalesce(max(id), 0) FROM hits);
END;
CREATE TRIGGER counted_hit_changed AFTER UPDATE OF outcome ON hits
WHEN (old.outcome = 'listed') != (new.outcome = 'listed')
    AND old.id <= (SELECT value FROM meta WHERE key = 'hits_counted') BEGIN
    INSERT INTO trap_changes VALUES (NULL, old.source, old.id, old.recipients, 0, iif(new.outcome = 'listed', 1, -1));
END;
CREATE TRIGGER supporter_added AFTER INSERT ON supporters BEGIN
    INSERT INTO trap_changes (source) SELECT host FROM trap_hosts WHERE host = new.host;
END;
CREATE TRIGGER supporter_moved AFTER UPDATE OF listed_first, listed_last ON supporters
WHEN old.listed_first != new.listed_first OR old.listed_last != new.listed_last BEGIN
    INSERT INTO trap_changes (source) SELECT host FROM trap_hosts WHERE host = new.host;
END;
CREATE TRIGGER supporter_deleted AFTER DELETE ON supporters BEGIN
    INSERT INTO trap_changes (source) SELECT host FROM trap_hosts WHERE host = old.host;
END;
-- Excused hits list a host without making it a supporter.
CREATE TRIGGER host_listed AFTER INSERT ON listings WHEN new.class IN (0, 64) BEGIN
    INSERT INTO trap_changes (source) SELECT host FROM trap_hosts WHERE host = new.first;
END;
CREATE TRIGGER host_unlisted AFTER DELETE ON listings WHEN old.class IN (0, 64) BEGIN
    INSERT INTO trap_changes (source) SELECT host FROM trap_hosts WHERE host = old.first;
END;

-- While the listed sources are being queued for new rules about names: the address that is next.
CREATE TABLE sources_to_queue (next BLOB NOT NULL);

-- The Holes page goes through the senders in this order.
CREATE INDEX wanted_senders_busiest ON wanted_senders (messages DESC);
