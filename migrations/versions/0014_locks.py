"""Locks that no reader can take or keep.

Any login may take any advisory lock, so these are tables that only the owner can reach.
"""

from fdb.migrations.rules import execute

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    execute("""
        CREATE TABLE fdb.publication_lock ();
        CREATE TABLE fdb.seal_lock ();
        -- A name is held by inserting it, which makes any other insert wait. No row is ever
        -- committed. Unlike other locks these take no shared memory, so their number has no limit.
        CREATE TABLE fdb.named_locks (name text PRIMARY KEY);

        -- A run keeps this transaction open while it lives. A standby can see that too.
        ALTER TABLE fdb.runs ADD transaction_id bigint;
        DROP FUNCTION fdb.hold_run_lock CASCADE;

        -- The lock lasts until commit, so numbers, stamps and commits all have one order.
        CREATE OR REPLACE FUNCTION fdb.stamp_publication() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE previous fdb.publications;
        BEGIN
            LOCK fdb.publication_lock IN EXCLUSIVE MODE;
            SELECT * INTO previous FROM fdb.publications ORDER BY id DESC LIMIT 1;
            NEW.id := coalesce(previous.id, 0) + 1;
            NEW.issued_at := greatest(clock_timestamp(), previous.issued_at + '1 microsecond');
            NEW.transaction_id := pg_current_xact_id()::text::bigint;
            RETURN NEW;
        END $$;

        -- Runs at commit, so that a long load holds the lock only for an instant. The call for
        -- a transaction's first digest seals them all, and notes that for the calls that follow.
        CREATE OR REPLACE FUNCTION fdb.seal_digests() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE previous fdb.seals; moment timestamptz; ids bigint[];
        BEGIN
            IF NEW.id <= nullif(current_setting('fdb.last_sealed', true), '')::bigint THEN
                RETURN NULL;
            END IF;
            LOCK fdb.seal_lock IN EXCLUSIVE MODE;
            SELECT * INTO previous FROM fdb.seals ORDER BY id DESC LIMIT 1;
            moment := clock_timestamp();
            INSERT INTO fdb.seals
            SELECT coalesce(previous.id, 0) + 1, array_agg(id ORDER BY id), moment, sha256(
                coalesce(previous.seal, '') || timestamptz_send(moment)
                || string_agg(sha256(record_send(own)), '' ORDER BY id)
            )
            FROM fdb.digests own WHERE id >= NEW.id AND transaction_id = NEW.transaction_id
            RETURNING digest_ids INTO ids;
            PERFORM set_config('fdb.last_sealed', ids[cardinality(ids)]::text, true);
            RETURN NULL;
        END $$;

        -- A publication is stamped a moment before it commits. This waits for one in that state,
        -- then names the subjects stamped by `moment` that the calling query is too old to see.
        CREATE OR REPLACE FUNCTION fdb.unseen_subjects(moment timestamptz, last_seen bigint)
        RETURNS text[] LANGUAGE plpgsql VOLATILE SECURITY DEFINER
        SET search_path = pg_catalog, pg_temp AS $$
        DECLARE reached timestamptz := (SELECT max(issued_at) FROM fdb.publications);
        BEGIN
            IF moment > coalesce(reached, '-infinity') THEN
                IF pg_is_in_recovery() THEN
                    RAISE EXCEPTION
                        'This standby has reached %, and a later answer could still change. %',
                        coalesce(reached::text, 'no publication'),
                        'Ask for an earlier moment, or ask the primary.'
                        USING ERRCODE = 'object_not_in_prerequisite_state';
                END IF;
                -- The block is rolled back, so however it ends, the lock goes with it.
                BEGIN
                    LOCK fdb.publication_lock IN ROW SHARE MODE;
                    RAISE SQLSTATE 'FDB00';
                EXCEPTION WHEN SQLSTATE 'FDB00' THEN
                END;
            END IF;
            RETURN ARRAY(
                SELECT subject FROM fdb.publications WHERE id > last_seen AND issued_at <= moment
            );
        END $$;
    """)
