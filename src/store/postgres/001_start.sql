-- Keys, lanes and owners are bytes, since text can hold no NUL and would sort by locale. An index entry has a
-- size limit, so indexes hold their first 512 bytes, and a digest where they must be unique.

CREATE TABLE genie_slack_records (
    shelf   text COLLATE "C" NOT NULL,
    key     bytea NOT NULL,
    head    bytea GENERATED ALWAYS AS (substr(key, 1, 512)) STORED,
    digest  bytea GENERATED ALWAYS AS (sha256(key)) STORED,
    written timestamptz NOT NULL,
    value   text NOT NULL,
    PRIMARY KEY (shelf, head, digest)
);
CREATE INDEX genie_slack_records_by_age ON genie_slack_records (shelf, written);

-- Job ids, places in lanes and lease tokens.
CREATE SEQUENCE genie_slack_numbers;

CREATE TABLE genie_slack_jobs (
    id            bigint PRIMARY KEY DEFAULT nextval('genie_slack_numbers'),
    lane          bytea NOT NULL,
    place         bigint NOT NULL DEFAULT nextval('genie_slack_numbers'),
    -- Only the job that leads its lane can be leased. The lead changes hands under the lane's lock.
    leads         boolean NOT NULL,
    class         text NOT NULL,
    owner         bytea NOT NULL,
    -- When it can be claimed: its due time or, while it has a token, the end of its lease.
    due           timestamptz NOT NULL,
    token         bigint,
    stopped       boolean NOT NULL,
    -- Whether its latest claim said that it was stopped.
    knows_of_stop boolean NOT NULL DEFAULT false,
    state         text NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE UNIQUE INDEX genie_slack_jobs_one_leader ON genie_slack_jobs (sha256(lane)) WHERE leads;
CREATE INDEX genie_slack_jobs_by_due ON genie_slack_jobs ((class = 'background'), due, id) WHERE leads;
CREATE INDEX genie_slack_jobs_by_lane ON genie_slack_jobs (substr(lane, 1, 512), place);
CREATE INDEX genie_slack_jobs_by_owner ON genie_slack_jobs (substr(owner, 1, 512)) WHERE class <> 'background';

-- Each operation on the queue is one function, and so one round trip: a copy that freezes holds no lock.
-- Against deadlock, all of them lock lanes first, then jobs, then records, each in a fixed order.

CREATE FUNCTION genie_slack_lock_lanes(lanes bytea[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    number integer;
BEGIN
    FOR number IN SELECT DISTINCT hashtext(encode(lane, 'hex')) FROM unnest(lanes) lane ORDER BY 1 LOOP
        PERFORM pg_advisory_xact_lock(hashtext('genie_slack_lane'), number);
    END LOOP;
END $$;

CREATE FUNCTION genie_slack_lane(wanted bytea) RETURNS SETOF genie_slack_jobs LANGUAGE sql STABLE AS $$
    SELECT * FROM genie_slack_jobs WHERE substr(lane, 1, 512) = substr(wanted, 1, 512) AND lane = wanted
$$;

CREATE FUNCTION genie_slack_owned(wanted bytea) RETURNS SETOF genie_slack_jobs LANGUAGE sql STABLE AS $$
    SELECT * FROM genie_slack_jobs
    WHERE substr(owner, 1, 512) = substr(wanted, 1, 512) AND owner = wanted AND class <> 'background'
$$;

-- Gives the lead to the lane's first job. The caller holds the lane's lock.
CREATE FUNCTION genie_slack_promote(a_lane bytea) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE genie_slack_jobs SET leads = true
    WHERE id = (SELECT id FROM genie_slack_lane(a_lane) ORDER BY place LIMIT 1) AND NOT leads;
    IF FOUND THEN
        NOTIFY genie_slack, 'work';
    END IF;
END $$;

-- The caller holds the lane's lock.
CREATE FUNCTION genie_slack_enqueue(
    a_lane bytea, a_class text, a_owner bytea, a_due timestamptz, a_stopped boolean, a_state text
) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    alone boolean := NOT EXISTS (SELECT FROM genie_slack_lane(a_lane));
BEGIN
    INSERT INTO genie_slack_jobs (lane, leads, class, owner, due, stopped, state)
    VALUES (a_lane, alone, a_class, a_owner, a_due, a_stopped, a_state);
    IF alone THEN
        NOTIFY genie_slack, 'work';
    END IF;
END $$;

-- Deletes if the value is NULL.
CREATE FUNCTION genie_slack_write(
    a_shelf text, a_key bytea, a_value text, a_written timestamptz, only_if_present boolean
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF a_value IS NULL THEN
        DELETE FROM genie_slack_records WHERE shelf = a_shelf AND head = substr(a_key, 1, 512) AND key = a_key;
    ELSIF only_if_present THEN
        UPDATE genie_slack_records SET written = a_written, value = a_value
        WHERE shelf = a_shelf AND head = substr(a_key, 1, 512) AND key = a_key;
    ELSE
        INSERT INTO genie_slack_records (shelf, key, written, value) VALUES (a_shelf, a_key, a_written, a_value)
        ON CONFLICT (shelf, head, digest) DO UPDATE SET written = a_written, value = a_value;
    END IF;
END $$;

-- True if the job is new, false for a repeat, NULL if its owner has too many.
CREATE FUNCTION genie_slack_admit(
    a_key bytea, seen text, a_lane bytea, a_class text, a_owner bytea, delay float8, a_state text, most bigint
) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM genie_slack_lock_lanes(ARRAY[a_lane]);
    INSERT INTO genie_slack_records (shelf, key, written, value) VALUES ('seen', a_key, now(), seen)
    ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    IF a_class <> 'background' AND (SELECT count(*) FROM genie_slack_owned(a_owner)) >= most THEN
        PERFORM genie_slack_write('seen', a_key, NULL, now(), false);
        RETURN NULL;
    END IF;
    PERFORM genie_slack_enqueue(a_lane, a_class, a_owner, now() + delay * interval '1 second', false, a_state);
    RETURN true;
END $$;

-- False if the lease is lost. `step` is continue, later, move or done; `delay` is until the job can be claimed.
CREATE FUNCTION genie_slack_commit(
    a_id bigint, a_token bigint, step text, a_state text, delay float8, to_lane bytea,
    shelves text[], keys bytea[], contents text[], only_if_present boolean[],
    lanes bytea[], classes text[], owners bytea[], delays float8[], states text[]
) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    from_lane bytea;
    next_due timestamptz;
BEGIN
    -- Only the holder of the lease changes a job's lane, so it can be read ahead of the locks.
    SELECT lane INTO from_lane FROM genie_slack_jobs WHERE id = a_id AND token = a_token;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    PERFORM genie_slack_lock_lanes(lanes || from_lane || coalesce(to_lane, from_lane));
    PERFORM FROM genie_slack_jobs WHERE id = a_id AND token = a_token FOR UPDATE;
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    FOR i IN 1..cardinality(keys) LOOP
        PERFORM genie_slack_write(shelves[i], keys[i], contents[i], now(), only_if_present[i]);
    END LOOP;
    FOR i IN 1..cardinality(lanes) LOOP
        PERFORM genie_slack_enqueue(
            lanes[i], classes[i], owners[i], now() + delays[i] * interval '1 second', false, states[i]);
    END LOOP;

    next_due := clock_timestamp() + delay * interval '1 second';
    CASE step
    WHEN 'continue' THEN
        UPDATE genie_slack_jobs SET state = a_state, due = next_due WHERE id = a_id;
    WHEN 'later' THEN
        -- A stop that crossed with this commit must not have to wait out the delay.
        UPDATE genie_slack_jobs
        SET state = a_state, token = NULL, due = CASE WHEN stopped AND NOT knows_of_stop THEN now() ELSE next_due END
        WHERE id = a_id;
        NOTIFY genie_slack, 'work';
    WHEN 'move' THEN
        UPDATE genie_slack_jobs
        SET state = a_state, token = NULL, due = next_due, lane = to_lane, place = DEFAULT, leads = false
        WHERE id = a_id;
        PERFORM genie_slack_promote(from_lane), genie_slack_promote(to_lane);
    WHEN 'done' THEN
        DELETE FROM genie_slack_jobs WHERE id = a_id;
        PERFORM genie_slack_promote(from_lane);
    END CASE;
    RETURN true;
END $$;

-- No UTF-8 holds the byte FF, so it ends the range of a prefix.
CREATE FUNCTION genie_slack_lanes_under(prefix bytea) RETURNS SETOF genie_slack_jobs LANGUAGE sql STABLE AS $$
    SELECT * FROM genie_slack_jobs
    WHERE substr(lane, 1, 512) BETWEEN substr(prefix, 1, 512) AND substr(prefix, 1, 512) || '\xff'::bytea
        AND lane BETWEEN prefix AND prefix || '\xff'::bytea
$$;

CREATE FUNCTION genie_slack_stop(prefix bytea) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    marked bigint;
BEGIN
    PERFORM genie_slack_lock_lanes(ARRAY(SELECT lane FROM genie_slack_lanes_under(prefix)));
    -- Looks again, since a job may have moved to another of the prefix's lanes meanwhile.
    UPDATE genie_slack_jobs SET stopped = true, due = CASE WHEN token IS NULL THEN least(due, now()) ELSE due END
    WHERE id = ANY (ARRAY(
        SELECT id FROM genie_slack_jobs WHERE id IN (SELECT id FROM genie_slack_lanes_under(prefix))
        ORDER BY id FOR UPDATE));
    GET DIAGNOSTICS marked = ROW_COUNT;
    NOTIFY genie_slack, 'stop';
    NOTIFY genie_slack, 'work';
    RETURN marked;
END $$;
